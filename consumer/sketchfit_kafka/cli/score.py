"""`sketchfit score`."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import click
import numpy as np
from scipy.special import expit

from sketchfit.errors import SketchfitError
from sketchfit.features.columns import as_array
from sketchfit.features.encoder import Encoder
from sketchfit.features.faults import Faults
from sketchfit.model import predictor_of
from sketchfit.serving.predictor import Predictor
from sketchfit_kafka.cli.csv_output import csv_lines
from sketchfit_kafka.cli.file_options import FILE, dialect_of, dialect_options
from sketchfit_kafka.cli.output import counted, note
from sketchfit_kafka.cli.sources import model_at
from sketchfit_kafka.ingest.files.features import feature_blocks
from sketchfit_kafka.ingest.files.opening import open_table
from sketchfit_kafka.ingest.files.table import Table

_HEADING = "probability"


@click.command()
@click.argument("model_path", metavar="MODEL", type=FILE)
@click.argument("path", metavar="FILE", type=FILE)
@click.option("--keep", metavar="COL", multiple=True, help="Copy this column too, such as an id.")
@click.option(
    "--lenient", is_flag=True, help="Leave a bad row's probability empty, instead of stopping."
)
@dialect_options
def score(model_path: Path, path: Path, keep: Sequence[str], lenient: bool, **options: Any) -> None:
    """Print P(label = 1) for each row of a CSV, Parquet or JSON Lines file, in order, as CSV.

    MODEL is a service's settings file, for its newest model, or a file of what --json printed.
    FILE is streamed and read as `fit` reads it; - is standard input.

    \b
    Examples:
      sketchfit score churn.toml accounts.parquet --keep id > scores.csv
      sketchfit score model.json accounts.csv
    """
    if _HEADING in keep:
        raise SketchfitError(f"--keep {_HEADING} would make two columns of that name; rename it")
    predictor = predictor_of(model_at(model_path)).trimmed()
    wanted = [*(feature.name for feature in predictor.features), *keep]
    with open_table(path, dialect_of(options), wanted) as table:
        _print_scores(predictor, table, keep, lenient)
    for text in table.notes:
        note(text)


def _print_scores(predictor: Predictor, table: Table, keep: Sequence[str], lenient: bool) -> None:
    encoder = Encoder(predictor.features)
    heading = csv_lines([[name] for name in (*keep, _HEADING)])  # held back until a row is good
    unscored, first_error = 0, None
    for block in feature_blocks(table, predictor.features, keep):
        faults = Faults(len(block.places))
        encoded = encoder.encode(block.features, faults)
        for row, error in islice(faults.errors(), 1):
            if not lenient:
                raise table.error(block.places[row], f"{error}. --lenient passes over such rows")
            first_error = first_error or table.error(block.places[row], error)
        with np.errstate(all="ignore"):  # a bad row may hold anything
            probabilities = np.where(faults.marked, np.nan, expit(predictor.margins(encoded)))
        unscored += int(np.count_nonzero(faults.marked))
        columns = (*map(as_array, block.kept), probabilities)
        click.echo(heading + csv_lines([column.tolist() for column in columns]), nl=False)
        heading = b""
    click.echo(heading, nl=False)
    if unscored:
        note(f"Left {counted(unscored, 'row')} unscored. The first: {first_error}")
