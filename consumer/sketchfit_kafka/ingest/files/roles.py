"""What the user says of a file: which columns are not features, and what its rows do."""

from typing import NamedTuple

import numpy as np

from sketchfit.core.settings import UpdateKind
from sketchfit.core.updates import INSERT
from sketchfit.errors import SketchfitError
from sketchfit_kafka.ingest.envelopes.operations import OPERATIONS, OPS, Effects, setting_for

FILE_OPS = {"insert": INSERT, "upsert": INSERT, **OPS}
BEFORE = "before."  # the prefix of the columns that hold an update's old row
NEEDS_OLD_ROW = '. A change needs the whole old row, unless updates = "upserts"'


class Roles(NamedTuple):
    label: str | None  # none is needed to delete by id
    positive: object = None
    id: str | None = None
    time: str | None = None
    op: str = "insert"
    skip_unlabelled: bool = False

    @property
    def names(self) -> list[str]:
        return [name for name in (self.label, self.id, self.time) if name is not None]

    def effects(self, updates: UpdateKind) -> Effects:
        """What the op does under this update kind, as arrays of one row."""
        return OPERATIONS[updates].effects(np.array([FILE_OPS[self.op]], np.int8))

    def check(self, updates: UpdateKind) -> None:
        operations = OPERATIONS[updates]
        if self.id is None and operations.needs_id(np.array([FILE_OPS[self.op]])).any():
            change = f'updates = "{updates}"' if self.op == "insert" else f"--op {self.op}"
            raise SketchfitError(f"{change} needs --id, the column that names each row")
        if self.skip_unlabelled and self.effects(updates).subtracts_old.any():
            raise SketchfitError(
                "--op update needs both labels of every row, so it cannot skip unlabelled ones; "
                'send the old rows with --op delete, then the new ones, or use updates = "upserts"'
            )
        if self.op not in operations.names:
            raise SketchfitError(f"--op {self.op} needs a sketch with {setting_for(self.op)}")
