"""Ordinary events, or a table's rows. Fields that the settings do not name are ignored."""

import numpy as np

from sketchfit.core.updates import INSERT
from sketchfit.errors import RowError, quoted
from sketchfit.features.faults import Faults
from sketchfit.utils.arrays import Flags
from sketchfit_kafka.config import Config
from sketchfit_kafka.ingest.decoders.base import (
    ABSENT,
    NULL,
    OBJECT,
    OTHER,
    MessageTable,
    Path,
    Wanted,
)
from sketchfit_kafka.ingest.decoders.lookup import Record, value_at
from sketchfit_kafka.ingest.envelopes.base import Contents, MessageKeys, not_an_object
from sketchfit_kafka.ingest.envelopes.fields import Condition, RowFields

# What Debezium's ExtractNewRecordState transform makes of a delete.
_REWRITTEN_DELETE = {"__deleted": True}


class FlatEnvelope:
    """Each message inserts one row."""

    absent_is_zero = False

    def __init__(self, config: Config) -> None:
        self._fields = RowFields(config)
        self._row: Path = () if config.input.row is None else (config.input.row,)
        self.wanted = Wanted(tuple(dict.fromkeys([(), *self._fields.paths(self._row)])))

    def json_keys(self, table: MessageTable | None) -> Flags | bool:
        return table is not None and table.wrapped()

    def example(self, table: MessageTable, row: int) -> Record:
        return self._fields.record(table, self._row, row)

    def open(self, table: MessageTable, keys: MessageKeys, faults: Faults) -> Contents:
        message, row = table.kinds(()), table.kinds(self._row)
        faults.mark(message == OTHER, lambda at: not_an_object("the message", table.document(at)))
        deletes = self._deletes(table, (message == NULL) | (row == NULL), faults)
        if self._row:
            name = quoted(self._row[0])
            faults.mark(
                ~deletes & (row == OTHER),
                lambda at: not_an_object(
                    f"the row {name}", value_at(table.document(at), *self._row)
                ),
            )
            faults.mark(
                ~deletes & (row == ABSENT) & self._needs_row(keys),
                RowError("bad_message", f"the message has no {name}, which `row` in [input] names"),
            )
        image = self._fields.image(table, self._row, (row == OBJECT) & ~deletes, INSERT, faults)
        self._fields.require_ids(image, faults)
        return Contents([image], deletes, self._fields.ids(table, self._row))

    def _deletes(self, table: MessageTable, is_null: Flags, faults: Faults) -> Flags:
        """The messages that ask for a delete. Without upserts, they are rejected."""
        problem = 'the message has no value; to have it delete a row, set updates = "upserts"'
        faults.mark(is_null, RowError("empty", problem))
        return is_null

    def _needs_row(self, keys: MessageKeys) -> Flags | bool:
        return True


class FlatUpsertEnvelope(FlatEnvelope):
    """Each message replaces or deletes the row with its id."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        marks = (_REWRITTEN_DELETE, config.input.delete_when)
        self._delete_marks = [Condition(each) for each in marks if each]
        paths = ((name,) for each in self._delete_marks for name in each.names)
        self.wanted = Wanted(tuple(dict.fromkeys([*self.wanted.fields, *paths])))

    def json_keys(self, table: MessageTable | None) -> bool:
        return True

    def _deletes(self, table: MessageTable, is_null: Flags, faults: Faults) -> Flags:
        is_marked = (mark.holds(table, ()) for mark in self._delete_marks)
        return np.asarray(np.logical_or.reduce([is_null, *is_marked]))

    def _needs_row(self, keys: MessageKeys) -> Flags:
        """A changefeed's progress messages have neither a key nor a row, and are skipped."""
        return keys.given()
