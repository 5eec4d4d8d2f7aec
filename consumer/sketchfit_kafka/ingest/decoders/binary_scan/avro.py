"""Scanning Avro, which has no tags: the schema alone says what comes next."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from sketchfit.features.columns import Column
from sketchfit.utils.arrays import Integers
from sketchfit_kafka.ingest.decoders.binary_scan import scalars
from sketchfit_kafka.ingest.decoders.binary_scan.cursors import Buffer, Cursors, Spans, zigzag
from sketchfit_kafka.ingest.decoders.binary_scan.parts import Lists, Part, Scalars, Structs
from sketchfit_kafka.ingest.decoders.binary_scan.timestamps import timestamp_column


def _integers(buffer: Buffer, spans: Spans) -> Column:
    return zigzag(buffer.varints(spans))


_FIXED_WIDTHS = {
    "null": (0, scalars.nulls),
    "float": (4, scalars.floats),
    "double": (8, scalars.doubles),
}
_TIMESTAMPS = {"timestamp-millis": 10**3, "timestamp-micros": 10**6}


class AvroScanner:
    """Takes schemas as fastavro parses them.

    A schema that has the key `logical` has a logical type, whose values `convert` decodes.
    """

    def __init__(
        self, named: Mapping[str, Any], logical: str, convert: Callable[[Any, Any], object]
    ) -> None:
        self._named = named
        self._logical = logical
        self._convert = convert

    def scan(self, schema: Any, cursors: Cursors, depth: int = 0) -> list[Part]:
        if not len(cursors) or not cursors.keeps_scanning(depth=depth):
            return []
        if isinstance(schema, list):
            return self._union(schema, cursors, depth)
        kind = schema if isinstance(schema, str) else schema["type"]
        if kind in ("record", "error"):
            cursors.buffer.charge(0)
            fields = {f["name"]: self.scan(f["type"], cursors, depth + 1) for f in schema["fields"]}
            return [Structs(cursors.rows, fields)]
        if kind in ("array", "map"):
            return [self._blocks(schema, cursors, depth)]
        if isinstance(schema, str) and kind in self._named:
            return self.scan(self._named[kind], cursors, depth)
        spans, read = _scalar(kind, schema, cursors)
        if isinstance(schema, dict) and self._logical in schema:
            read = scalars.mapped(read, lambda value: self._convert(value, schema))
            if kind == "long" and (per_second := _TIMESTAMPS.get(str(schema[self._logical]))):
                read = partial(_timestamps, per_second, read)
        return [Scalars(cursors.rows, spans, read)]

    def _union(self, branches: list[Any], cursors: Cursors, depth: int) -> list[Part]:
        indexes, parts = _count(cursors), []
        cursors.decline(indexes >= len(branches))
        for index, branch in enumerate(branches):
            if (chosen := indexes == index).any():
                with cursors.only(chosen) as some:
                    parts += self.scan(branch, some, depth + 1)
        return parts

    def _blocks(self, schema: Any, cursors: Cursors, depth: int) -> Lists:
        """Items come in blocks, each after its count, until a count of 0."""
        found = Lists(cursors.rows, [], is_map=schema["type"] == "map")
        left, item = _count(cursors), 0
        while (has_more := (left > 0) & ~cursors.buffer.declined[cursors.rows]).any():
            with cursors.only(has_more) as some:
                if some.keeps_scanning(item=item):
                    found.items.extend(self._item(schema, some, depth + 1))
            left, item = left - has_more, item + 1
            if (ends_block := has_more & (left == 0)).any():
                with cursors.only(ends_block) as some:
                    left[ends_block] = _count(some)
        return found

    def _item(self, schema: Any, cursors: Cursors, depth: int) -> list[Part]:
        if schema["type"] == "array":
            return self.scan(schema["items"], cursors, depth)
        key, value = (
            self.scan("string", cursors, depth),
            self.scan(schema["values"], cursors, depth),
        )
        return [Structs(cursors.rows, {"key": key, "value": value})]


def _scalar(kind: Any, schema: Any, cursors: Cursors) -> tuple[Spans, scalars.Read]:
    match kind:
        case "int" | "long":
            return cursors.skip_varint(), _integers
        case "null" | "float" | "double":
            size, read = _FIXED_WIDTHS[kind]
            return cursors.skip(size), read
        case "boolean":
            cursors.decline(cursors.buffer.bytes.take(cursors.at) > 1)
            return cursors.skip(1), scalars.booleans
        case "string":
            spans = cursors.skip(_count(cursors))
            cursors.check_text(spans)
            return spans, scalars.texts
        case "bytes":
            return cursors.skip(_count(cursors)), scalars.binaries
        case "fixed" if type(schema["size"]) is int and 0 <= schema["size"] < 2**31:
            return cursors.skip(schema["size"]), scalars.binaries
        case "enum":
            starts, symbols = cursors.at, schema["symbols"]
            cursors.decline(_count(cursors) >= len(symbols))
            return Spans(starts, cursors.at), scalars.mapped(_integers, symbols.__getitem__)
    cursors.decline()
    return cursors.skip(0), scalars.nulls


def _timestamps(per_second: int, otherwise: scalars.Read, buffer: Buffer, spans: Spans) -> Column:
    return timestamp_column(_integers(buffer, spans), per_second) or otherwise(buffer, spans)


def _count(cursors: Cursors) -> Integers:
    """A length or an index. A negative one is damage or a rare block form, and is declined."""
    doubled = cursors.count()
    is_negative = (doubled & 1).astype(np.bool_)
    cursors.decline(is_negative)
    return doubled >> 1
