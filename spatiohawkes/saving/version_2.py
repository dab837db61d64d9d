"""Version 2 of the format, read into a version-3 document. This file is frozen.

Version 2 did not list its components. Its latent vector held the fields and then the smooths and
random effects, each in the order of its coefficients, so the list follows from their names.
"""

import re
from itertools import pairwise
from typing import Any

Part = dict[str, Any]

_PENALISED = re.compile(r"stdev(\[(s|re)\(.*\])")
_FORMS = {"s": "smooth", "re": "random_effect"}


def upgraded(document: Part) -> Part:
    model, names = document["model"], document["estimates"]["names"]
    return {**document, "components": [*_fields(model, names), *_penalised(model, names)]}


def _fields(model: Part, names: list[str]) -> list[Part]:
    has_fields = {"cox": model.get("gmrf"), "self_exciting": model.get("field")}
    if not has_fields.get(model["kind"]):
        return []
    slices = model.get("slices")
    size = len(model["space"]["mesh"]["nodes"]) * (len(slices["knots"]) if slices else 1)
    tags = [
        name.removeprefix("range")
        for name, following in pairwise(names)
        if name.startswith("range") and following == "stdev" + name.removeprefix("range")
    ]
    form = "field_in_time" if slices else "field"
    return [{"form": form, "tag": tag, "size": size} for tag in tags]


def _penalised(model: Part, names: list[str]) -> list[Part]:
    if "space" not in model:
        return []
    found = filter(None, map(_PENALISED.fullmatch, names))
    return [{"form": _FORMS[match[2]], "tag": match[1], "size": None} for match in found]
