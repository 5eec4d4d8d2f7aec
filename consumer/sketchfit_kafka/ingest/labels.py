"""Labels as people write them, read as 0 or 1."""

from collections.abc import Callable, Mapping
from decimal import Decimal

from sketchfit.errors import RowError, quoted

# True equals 1 and False equals 0, so these keys cover booleans too.
_NUMBERS: dict[object, int] = {1: 1, 0: 0, -1: 0}
_WORDS: dict[object, int] = {
    **dict.fromkeys(("true", "t", "yes", "y"), 1),
    **dict.fromkeys(("false", "f", "no", "n"), 0),
}
_USUAL = _NUMBERS | _WORDS
_SCALARS = (str, int, float, Decimal)
_REMEDIES = {"bad_label": "name the value that counts as 1 with `positive`"}


def strict_label(value: object) -> int:
    """The label of one of our own messages: 0/1, −1/+1 or false/true, and never text."""
    if value is None:
        raise RowError("missing_label", 'there is no "label"; give 0/1, -1/+1 or false/true')
    label = _NUMBERS.get(value) if isinstance(value, int | float) else None
    if label is None:
        raise RowError("bad_label", f"the label is {quoted(value)}; give 0/1, -1/+1 or false/true")
    return label


def label_parser(
    positive: object = None, field: str = "label", remedies: Mapping[str, str] = _REMEDIES
) -> Callable[[object], int]:
    """Read the labels in `field`, whatever their letter case and the spaces around them.

    With `positive`, that value is 1 and any other is 0. Without it, only 0/1, −1/+1,
    false/true and no/yes are understood. A missing label is an error either way. `remedies` has
    the advice to give, by cause.
    """
    wanted = None if positive is None else _normalised(positive)
    # 1, true and yes are one value, so that `positive = true` also matches "1" and "T".
    usual_wanted = _USUAL.get(wanted) if wanted != -1 else None

    def error(cause: str, what: str) -> RowError:
        return RowError(cause, f"the label {quoted(field)} is {what}", remedies.get(cause, ""))

    def parse(value: object) -> int:
        if value is not None and not isinstance(value, _SCALARS):
            raise RowError("bad_label", f"the label {quoted(field)} is {quoted(value)}")
        normalised = _normalised(value)
        if normalised is None:
            raise error("missing_label", "missing")
        if wanted is not None:
            spelt_otherwise = normalised != -1 and _USUAL.get(normalised, -1) == usual_wanted
            return int(normalised == wanted or spelt_otherwise)
        label = _USUAL.get(normalised)
        if label is None:
            raise error("bad_label", f"{quoted(value)}, not 0/1, -1/+1, false/true or no/yes")
        return label

    return parse


def is_missing(label: object) -> bool:
    return _normalised(label) is None


def _normalised(value: object) -> object:
    """A label as a number if it is one, else as lower-case text. None if it is missing."""
    if isinstance(value, str):
        text = value.strip().casefold()
        try:
            value = float(text)
        except ValueError:
            return text or None
    elif isinstance(value, Decimal):
        value = None if value.is_nan() else float(value)
    return value if value == value else None
