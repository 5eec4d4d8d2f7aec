"""Avro with no registry: every value is written with the one schema that a file holds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fastavro.schema import fingerprint, to_parsing_canonical_form

from sketchfit.errors import RowError, SketchfitError
from sketchfit_kafka.ingest.decoders.avro import AvroCodec
from sketchfit_kafka.ingest.decoders.frame_advice import frame_advice
from sketchfit_kafka.ingest.limits import MAX_MESSAGE_BYTES

_SINGLE_OBJECT = b"\xc3\x01"


class AvroFile(AvroCodec):
    def __init__(self, path: Path) -> None:
        try:
            with path.open("rb") as file:
                text = file.read(MAX_MESSAGE_BYTES)
            if text.startswith(b"Obj\x01"):
                raise RowError(
                    "unknown_schema", "it holds data; give the schema, as in a .avsc file"
                )
            super().__init__(text, {})
        except OSError as error:
            raise SketchfitError(
                f"input.avro_schema: cannot read {path}: {error.strerror}"
            ) from None
        except RowError as error:
            raise SketchfitError(f"input.avro_schema: {path} cannot be used: {error}") from None
        canonical = to_parsing_canonical_form(self.schema)
        self._marker = _SINGLE_OBJECT + bytes.fromhex(fingerprint(canonical, "CRC-64-AVRO"))

    def bodies(self, values: Sequence[bytes]) -> list[bytes]:
        """Take off the marker of Avro's single-object encoding, where it names this schema."""
        return [value.removeprefix(self._marker) for value in values]

    def document(self, body: bytes) -> Any:
        try:
            return super().document(body)
        except RowError as error:
            advice = frame_advice(body)
            if body.startswith(_SINGLE_OBJECT):
                advice = "its single-object marker names another schema than input.avro_schema"
            raise error.with_remedy(advice or error.remedy) from None
