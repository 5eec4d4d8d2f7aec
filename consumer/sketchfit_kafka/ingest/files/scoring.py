"""A model's log odds for each row of a file, which is read as `fit` reads it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sketchfit.features.columns import Column
from sketchfit.features.encoder import Encoder
from sketchfit.features.faults import Faults
from sketchfit.serving.predictor import Predictor
from sketchfit.utils.arrays import Floats
from sketchfit_kafka.ingest.files.features import FeatureColumns
from sketchfit_kafka.ingest.files.table import Table


class ScoredRows(NamedTuple):
    places: Sequence[int]  # for `Table.error`
    margins: Floats  # meaningless where a row has a fault
    faults: Faults
    kept: dict[str, Column]


def scored_rows(
    table: Table, predictor: Predictor, kept: Mapping[str, str]
) -> Iterator[ScoredRows]:
    """`kept` names more columns to read as they are written, each with what it is wanted for."""
    features, encoder = predictor.features, Encoder(predictor.features)
    columns = FeatureColumns(table, {f: table.column(f.name, "the feature") for f in features})
    found = {name: table.column(name, purpose) for name, purpose in kept.items()}
    for chunk in table.chunks(columns.numbers, [*dict.fromkeys([*columns.texts, *found.values()])]):
        faults = Faults(len(chunk.places))
        encoded = encoder.encode(columns.of(chunk), faults)
        with np.errstate(all="ignore"):  # a bad row may hold anything
            margins = predictor.margins(encoded)
        texts = {name: chunk.texts[column] for name, column in found.items()}
        yield ScoredRows(chunk.places, margins, faults, texts)
