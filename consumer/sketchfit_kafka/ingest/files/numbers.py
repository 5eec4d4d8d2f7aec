"""Numbers as spreadsheets write them: 1234.5, 1,234.5, 1234,5, 1.234,5 or 1 234,5."""

import re
from collections.abc import Iterable
from functools import partial

import numpy as np
import pyarrow as pa

from sketchfit.errors import RowError, quoted
from sketchfit.features.columns import Coded, Column, parsed
from sketchfit.utils.arrays import Flags, Floats
from sketchfit_kafka.ingest.files.cells import CsvCells

MARKS = {"point": ".", "comma": ","}
MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", "?"})

_SPACES = " \u00a0\u202f\u2009'\u2019"
_STYLES = {
    mark: re.compile(
        rf"[+\-\u2212]?((\d+|[1-9]\d{{0,2}}(?P<gap>[{other}{_SPACES}])\d{{3}}((?P=gap)\d{{3}})*)"
        rf"([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_TO_PLAIN = {
    mark: str.maketrans(mark + "\u2212", ".-", other + _SPACES) for mark, other in (".,", ",.")
}


class NumberParser:
    """Reads one file's numbers. The first unambiguous number settles the decimal mark.

    Until then 1,234 is refused, and so is 1.234 unless commas separate the cells.
    """

    def __init__(self, delimiter: str, mark: str | None) -> None:
        self.mark = mark
        self._commas_separate = delimiter == ","

    def learn(self, columns: Iterable[CsvCells]) -> None:
        if self.mark is not None:
            return
        has_point = False
        for cells in columns:
            if b"." not in cells.data and b"," not in cells.data:
                continue
            for cell in map(str, cells.coded().distinct):
                marks = [mark for mark, style in _STYLES.items() if style.fullmatch(cell.strip())]
                if len(marks) == 1:
                    self.mark = marks[0]
                    return
                has_point |= bool(marks) and "." in cell
        if has_point and self._commas_separate:
            self.mark = "."

    def column(self, name: str, cells: CsvCells) -> Column:
        """Floats, with NaN for missing. Other text is kept, for the encoder to judge."""
        numbers, is_read = self._plain(cells)
        if is_read.all():
            return numbers
        read = partial(self._value, name)
        values = parsed(cells.coded(~is_read), read, object)[~is_read]
        if str not in map(type, values):
            numbers[~is_read] = values
            return numbers
        codes, distinct = cells.coded()
        return Coded(codes, list(map(read, distinct)))

    def _plain(self, cells: CsvCells) -> tuple[Floats, Flags]:
        """The fast path: Arrow parses the cells that end in a digit. Also returns which it read."""
        is_plain = cells.last_bytes() - ord("0") < 10
        unread = np.empty(len(is_plain)), np.zeros_like(is_plain)
        if self.mark != "." and b"." in cells.data:
            return unread
        if self.mark == ",":
            cells = cells._replace(data=cells.data.replace(b",", b"."))
        try:
            numbers = cells.array(is_plain).cast(pa.float64())
        except pa.ArrowInvalid:
            return unread
        return np.frombuffer(numbers.buffers()[1], np.float64, len(numbers)).copy(), is_plain

    def _value(self, name: str, given: object) -> float | str | None:
        cell = str(given or "").strip()
        if cell.casefold() in MISSING:
            return None
        readings = {
            mark: float(cell.translate(_TO_PLAIN[mark]))
            for mark, style in _STYLES.items()
            if style.fullmatch(cell)
        }
        if not readings:
            return cell
        if self.mark in readings:
            return readings[self.mark]
        if self.mark is not None:
            style = "point" if self.mark == "." else "comma"
            problem = f"but the file's numbers have a decimal {style}; write them all one way"
        elif len(values := sorted(set(readings.values()), key=abs)) == 1:
            return values[0]
        else:
            problem = (
                f"which may be {values[0]:g} or {values[1]:g}; "
                "say which with --decimal point or --decimal comma"
            )
        raise RowError("bad_value", f"{quoted(name)} is {quoted(cell)}, {problem}")
