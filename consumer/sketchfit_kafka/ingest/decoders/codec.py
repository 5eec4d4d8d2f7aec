"""The interface of a reader for one Avro or Protobuf schema. Its two methods must agree."""

from typing import Any, NamedTuple, Protocol

from sketchfit_kafka.ingest.decoders.binary_scan.cursors import Cursors
from sketchfit_kafka.ingest.decoders.binary_scan.parts import Part


class Codec(Protocol):
    def document(self, body: bytes) -> Any:
        """One message as plain Python. Raises `RowError`."""

    def scan(self, cursors: Cursors) -> list[Part]:
        """Many messages at once. Any that `document` would refuse is declined."""


class JsonSchema(NamedTuple):
    """JSON needs no codec, but its schema may say that some text is a decimal."""

    connect_schema: dict[str, Any]
