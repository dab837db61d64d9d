"""Text from the user's data, made safe to draw. This module does not import matplotlib."""


def plain_text(label: object) -> str:
    """Escape a label, so that matplotlib draws it as typed and not as mathematics.

    Every name, type or level from the data passes through here once. A `title=` or `label=` that
    the user passes to a plot does not, and so may hold mathematics.
    """
    return str(label).replace("$", r"\$")
