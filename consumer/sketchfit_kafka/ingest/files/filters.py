"""Which of a file's rows the settings' `where` and `delete_when` leave out."""

import numpy as np

from sketchfit.features.columns import Column
from sketchfit.utils.arrays import Flags
from sketchfit_kafka.config.sections import Input
from sketchfit_kafka.ingest.envelopes.fields import Condition
from sketchfit_kafka.ingest.files.table import Chunk, Table


class RowFilter:
    """A file holds bare rows, so `delete_when` applies only if its fields are inside the row."""

    def __init__(self, table: Table, source: Input | None) -> None:
        self._table = table
        self._where = Condition((source and source.where) or {})
        self._delete_when = _delete_when_in_row(source) if source else None
        if self._delete_when and not all(map(table.find, self._delete_when.names)):
            self._delete_when = None
        names = [*self._where.names, *(self._delete_when.names if self._delete_when else ())]
        self.columns = {name: table.column(name, "input.where") for name in names}

    def left_out(self, chunk: Chunk) -> Flags:
        left_out = ~self._holds(self._where, chunk)
        return np.asarray(
            left_out | self._holds(self._delete_when, chunk) if self._delete_when else left_out
        )

    def where_columns(self, chunk: Chunk) -> dict[str, Column]:
        """The columns that `where` names. `send` includes them, so that its messages pass too."""
        return self._columns(self._where, chunk)

    def _holds(self, condition: Condition, chunk: Chunk) -> Flags:
        return condition.holds_in(self._columns(condition, chunk), len(chunk.places))

    def _columns(self, condition: Condition, chunk: Chunk) -> dict[str, Column]:
        return {
            name: self._table.categories(chunk.texts[self.columns[name]], texts)
            for name, texts in condition.texts.items()
        }


def _delete_when_in_row(source: Input) -> Condition | None:
    inside, marks = f"{source.row}." if source.row else "", source.delete_when or {}
    if marks and all(name.startswith(inside) for name in marks):
        return Condition({name.removeprefix(inside): value for name, value in marks.items()})
    return None
