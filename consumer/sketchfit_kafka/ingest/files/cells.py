"""A column of CSV cells as one buffer of bytes, which avoids a Python object for each cell."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sketchfit.features.columns import Coded
from sketchfit.utils.arrays import Bytes, Flags, Integers, starts_of
from sketchfit_kafka.ingest.decoders.arrow_columns import integers_in
from sketchfit_kafka.ingest.files.input_file import UNDECODED


class CsvCells(NamedTuple):
    data: bytes  # end to end
    starts: Integers  # where each cell starts, and where the last one ends

    @classmethod
    def of_array(cls, array: Any) -> "CsvCells":
        _, offsets, data = array.buffers()
        starts = np.frombuffer(offsets, np.int32, len(array) + 1, 4 * array.offset)
        return cls(data.to_pybytes() if data else b"", starts)

    @classmethod
    def of_texts(cls, texts: Sequence[str]) -> "CsvCells":
        encoded = [text.encode(errors=UNDECODED) for text in texts]
        lengths = np.fromiter(map(len, encoded), np.int64, len(encoded))
        return cls(b"".join(encoded), starts_of(lengths).astype(np.int32))

    def array(self, kept: Flags | None = None) -> Any:
        """With nulls for the cells that are not `kept`."""
        valid = None if kept is None else pa.py_buffer(np.packbits(kept, bitorder="little"))
        buffers = [valid, pa.py_buffer(self.starts), pa.py_buffer(self.data)]
        return pa.Array.from_buffers(pa.binary(), len(self.starts) - 1, buffers)

    def first_bytes(self) -> Bytes:
        """0 for an empty cell."""
        return self._bytes_at(self.starts[:-1])

    def last_bytes(self) -> Bytes:
        return self._bytes_at(self.starts[1:] - 1)

    def coded(self, kept: Flags | None = None) -> Coded:
        """As text, with None for the cells that are not `kept`."""
        coded = self.array(kept).dictionary_encode()
        codes = integers_in(coded.indices)
        texts = [cell.decode(errors=UNDECODED) for cell in coded.dictionary.to_pylist()]
        if kept is None:
            return Coded(codes, texts)
        return Coded(np.where(kept, codes, len(texts)), [*texts, None])

    def _bytes_at(self, places: Integers) -> Bytes:
        found = np.frombuffer(self.data or b"\0", np.uint8).take(places, mode="clip")
        return np.asarray(found * (self.starts[1:] > self.starts[:-1]))
