"""Files before version 3 were fitted with an `exp10(x)` that computed x ** 10.

Their formulas and the names of their coefficients are respelt, so that they predict as they did.
"""

import re
from typing import Any

_CALL = re.compile(r"(?<![\w.`])exp10\s*\(")


def respelt(part: Any) -> Any:
    """Return a part of a plain document, with each `exp10(x)` as `np.power(x, 10)`."""
    if type(part) is dict:
        return {respelt(key): respelt(item) for key, item in part.items()}
    if type(part) in (list, tuple):
        return type(part)(map(respelt, part))
    return _as_powers(part) if isinstance(part, str) else part


def _as_powers(text: str) -> str:
    if (call := _CALL.search(text)) is None:
        return text
    depth = 1
    for end in range(call.end(), len(text)):
        depth += {"(": 1, ")": -1}.get(text[end], 0)
        if depth == 0:
            argument = text[call.end() : end]
            return _as_powers(f"{text[: call.start()]}np.power({argument}, 10){text[end + 1 :]}")
    return text
