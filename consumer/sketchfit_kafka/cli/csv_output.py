"""Writing CSV that a spreadsheet may open."""

import re
from collections.abc import Iterable, Sequence

from sketchfit.features.values import number_in

_FORMULA_STARTS = tuple("=+-@")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')  # a spreadsheet may split at semicolons and tabs too


def csv_lines(columns: Sequence[Iterable[object]]) -> bytes:
    cells = [map(_cell, column) for column in columns]
    # Readers skip an empty line, so a lone empty cell is written as a pair of quotes.
    lines = (",".join(row) or '""' for row in zip(*cells, strict=True))
    return "".join(f"{line}\n" for line in lines).encode(errors="backslashreplace")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0") if value == value else ""
    text = "" if value is None else str(value)
    if text.lstrip().startswith(_FORMULA_STARTS) and number_in(text) is None:
        text = f"'{text}"
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text
