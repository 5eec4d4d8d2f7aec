"""A file's feature columns, before any fill, clip or transform."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from sketchfit.features.columns import Column
from sketchfit.features.feature import Feature
from sketchfit_kafka.ingest.files.table import Chunk, Table


class FeatureBlock(NamedTuple):
    places: Sequence[int]  # for `Table.error`
    features: dict[str, Column]  # by feature name
    share_read: float
    kept: list[Column]


class FeatureColumns:
    """`columns` says which of the table's columns holds each feature."""

    def __init__(self, table: Table, columns: Mapping[Feature, str]) -> None:
        self._table, self._columns = table, columns
        self.numbers = [name for feature, name in columns.items() if not feature.is_category]
        self.texts = [name for feature, name in columns.items() if feature.is_category]

    def of(self, chunk: Chunk) -> dict[str, Column]:
        found = {}
        for feature, name in self._columns.items():
            column = (chunk.texts if feature.is_category else chunk.numbers)[name]
            if feature.values:
                column = self._table.categories(column, frozenset(feature.values))
            found[feature.name] = column
        return found


def feature_blocks(
    table: Table, features: Sequence[Feature], kept: Sequence[str] = ()
) -> Iterator[FeatureBlock]:
    """Every row in order, read as `fit` reads it, and the `kept` columns as they are written."""
    columns = FeatureColumns(table, {f: table.column(f.name, "the feature") for f in features})
    names = [table.column(name, "--keep") for name in kept]
    for chunk in table.chunks(columns.numbers, [*dict.fromkeys([*columns.texts, *names])]):
        texts = [chunk.texts[name] for name in names]
        yield FeatureBlock(chunk.places, columns.of(chunk), chunk.share_read, texts)
