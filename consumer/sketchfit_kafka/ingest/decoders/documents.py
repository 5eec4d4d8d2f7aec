"""A `MessageTable` over messages that have been parsed into plain Python."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchfit.features.columns import Coded, Column, Members, column_from, members_from
from sketchfit.utils.arrays import Flags, Integers
from sketchfit_kafka.ingest.decoders.base import ABSENT, NULL, OBJECT, OTHER, Path, Wanted
from sketchfit_kafka.ingest.decoders.lookup import NO_FIELD, Absent, FieldValues
from sketchfit_kafka.ingest.decoders.values import PLAIN, plain_value

_KINDS = {Absent: ABSENT, type(None): NULL, dict: OBJECT}


class DocumentTable:
    """`schemas` has each document's Kafka Connect schema, if any came with one."""

    def __init__(
        self, documents: Sequence[Any], wanted: Wanted, schemas: Sequence[Any] | None = None
    ) -> None:
        self._documents = documents
        self._wanted = wanted
        self._schemas = schemas or [None] * len(documents)
        self._top = FieldValues(documents, wanted.lookup, is_top=True)

    def __len__(self) -> int:
        return len(self._documents)

    def column(self, path: Path) -> Column:
        values = self._top.at(path).values
        if not PLAIN.issuperset(map(type, values)):
            values = [None if each is NO_FIELD else plain_value(each) for each in values]
        return column_from(values)

    def kinds(self, path: Path) -> Integers:
        values = self._top.at(path).unwrapped
        return np.array([_KINDS.get(type(each), OTHER) for each in values], np.int8)

    def members(self, path: Path) -> Members:
        members = members_from(self._top.at(path).records)
        codes, others = members.others
        return members._replace(others=Coded(codes, list(map(plain_value, others))))

    def unknown_fields(self, path: Path) -> Column:
        known = self._wanted.children(path)
        return column_from(
            [
                None if known.issuperset(each) else next(str(n) for n in each if n not in known)
                for each in self._top.at(path).records
            ]
        )

    def document(self, row: int) -> Any:
        return self._documents[row]

    def schema(self, row: int) -> Any:
        return self._schemas[row]

    def wrapped(self) -> Flags:
        return np.array([schema is not None for schema in self._schemas], np.bool_)
