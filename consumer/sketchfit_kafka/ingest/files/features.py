"""A file's feature columns, before any fill, clip or transform."""

from collections.abc import Mapping

from sketchfit.features.columns import Column
from sketchfit.features.feature import Feature
from sketchfit_kafka.ingest.files.table import Chunk, Table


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
