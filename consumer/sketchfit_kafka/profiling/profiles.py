"""Statistics of each column in the first rows of some data."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sketchfit.errors import SketchfitError
from sketchfit.features.columns import Column, coded
from sketchfit.features.encoder import Encoder
from sketchfit.features.faults import Faults
from sketchfit.features.feature import LARGEST_VALUE, Feature, category_text
from sketchfit_kafka.ingest.files.input_file import NOT_UTF8, is_undecoded
from sketchfit_kafka.ingest.files.table import Table

FILE_ROWS = 100_000
MOST_COUNTED = 1000

_STRICT = Encoder([Feature("x")])
_FILLING = Encoder([Feature("x", fill=0, clip=(-LARGEST_VALUE, LARGEST_VALUE))])


@dataclass
class ColumnProfile:
    rows: int = 0
    blanks: int = 0
    counts: Counter[str] = field(default_factory=Counter)  # of the first MOST_COUNTED values
    repeats: int = 0  # rows whose value had been counted before
    is_number: bool = True
    needs_fill: bool = False  # some numbers are missing, which includes NA
    is_nested: bool = False

    def add(self, numbers: Column, texts: Column) -> None:
        """Add some rows, given both as parsed numbers and as they are written."""
        codes, distinct = coded(texts)
        self.rows += len(codes)
        tally: Counter[str | None] = Counter()
        for value, count in zip(distinct, np.bincount(codes).tolist(), strict=False):
            if count:
                self.is_nested |= isinstance(value, list | dict | bytes)
                text = None if value is None else category_text(value) or str(value)
                tally[text if text and text.strip() else None] += count
        self.blanks += tally.pop(None, 0)
        for text, count in tally.items():
            self.repeats += count - (text not in self.counts)
            if text in self.counts or len(self.counts) < MOST_COUNTED:
                self.counts[str(text)] += count
        if self.is_number and not _accepts(_STRICT, numbers, len(codes)):
            self.needs_fill = self.is_number = _accepts(_FILLING, numbers, len(codes))


@dataclass
class DataProfile:
    description: str
    profiles: dict[str, ColumnProfile]
    is_complete: bool  # whether that was all of the data


def profile_table(table: Table, wanted: Sequence[str]) -> DataProfile:
    names = [table.column(name, "a feature") for name in wanted]
    if any(map(is_undecoded, names)):
        raise SketchfitError(f"{table.name}: the header {NOT_UTF8}")
    profiles = {name: ColumnProfile() for name in names}
    rows = 0
    for chunk in table.chunks(names, names) if names else ():
        if rows + len(chunk.places) > FILE_ROWS:
            chunk = chunk.where(np.arange(len(chunk.places)) < FILE_ROWS - rows)
        for name, profile in profiles.items():
            profile.add(chunk.numbers[name], chunk.texts[name])
        if (rows := rows + len(chunk.places)) == FILE_ROWS:
            break
    return DataProfile(f"{rows:,} rows of {table.name}", profiles if rows else {}, rows < FILE_ROWS)


def begins_with_numbers(table: Table, wanted: Sequence[str]) -> bool:
    """Whether the first rows hold only numbers and gaps. Far quicker than a full profile."""
    names = [table.column(name, "the feature") for name in wanted]
    for chunk in table.chunks(names, []) if names else ():
        return all(_accepts(_FILLING, each, len(chunk.places)) for each in chunk.numbers.values())
    return True


def _accepts(encoder: Encoder, column: Column, rows: int) -> bool:
    encoder.encode({"x": column}, faults := Faults(rows))
    return not faults
