"""An Arrow batch: each of its rows is one of our own updates, with its id in a column."""

from sketchfit.errors import RowError
from sketchfit.features.columns import Column
from sketchfit.features.faults import Faults
from sketchfit.utils.arrays import Flags, Integers
from sketchfit_kafka.config import Config
from sketchfit_kafka.ingest.decoders.base import NULL, MessageTable, Path
from sketchfit_kafka.ingest.envelopes.base import Contents, MessageKeys, RowImage, Selection
from sketchfit_kafka.ingest.envelopes.native import NativeEnvelope

_ID = ("id",)


class BatchEnvelope(NativeEnvelope):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.absent_is_zero = config.input.format == "json"

    def open(self, table: MessageTable, keys: MessageKeys, faults: Faults) -> Contents:
        return super().open(table, keys, faults)._replace(named_ids=(table.column(_ID),))

    def _ids(self, chosen: Selection) -> Column:
        return chosen.column(_ID)

    def _image(
        self, table: MessageTable, at: Path, rows: Flags, steps: Integers, faults: Faults
    ) -> RowImage:
        is_null = table.kinds((*at, "features")) == NULL
        faults.mark(rows & is_null, RowError("incomplete_row", 'it needs "features"'))
        return super()._image(table, at, rows, steps, faults)
