"""Adding, subtracting and comparing saved sketches."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import click

from sketchfit.core.difference import Difference, difference
from sketchfit.core.state import OVERFLOW, SketchState
from sketchfit.errors import SketchfitError, quoted
from sketchfit.storage import saved
from sketchfit_kafka.cli.output import counted, note, print_facts, rows_of

_FILE = click.Path(path_type=Path)
_output_option = click.option(
    "-o", "--output", metavar="OUT", type=_FILE, required=True, help="The file to write."
)


@click.command()
@click.argument("paths", metavar="A B...", type=_FILE, nargs=-1, required=True)
@_output_option
def merge(paths: tuple[Path, ...], output: Path) -> None:
    """Add saved sketches, giving the sketch of all their rows.

    They need the same settings, and real ids (`fit --id`). A row that is in two of them counts
    twice. Sketches of upserts must be of tables that share no id.

    \b
    Example:
      sketchfit merge north.sketch south.sketch -o all.sketch
    """
    if len(paths) < 2:
        raise click.UsageError("merge needs at least two sketches")
    _save(_combined(paths, 1), output)


@click.command()
@click.argument("a", type=_FILE)
@click.argument("b", type=_FILE)
@_output_option
def subtract(a: Path, b: Path, output: Path) -> None:
    """Take the rows of sketch B out of sketch A.

    They need the same settings, and real ids (`fit --id`). Upserts cannot be subtracted.

    \b
    Example:
      sketchfit subtract all.sketch erased.sketch -o kept.sketch
    """
    left = _combined([a, b], -1)
    _save(left, output)
    if not 0 <= left.positives <= left.rows:
        note(f"Warning: {b} has rows that {a} does not; are they in the right order?")


@click.command()
@click.argument("a", type=_FILE)
@click.argument("b", type=_FILE)
def diff(a: Path, b: Path) -> None:
    """Tell whether A − B is exactly zero.

    Counts and buckets are compared bit for bit, and so are the sampled rows once both samples
    are thinned to the same thresholds. Upserts have only the sample, so a row that neither holds
    is not compared. The exit status is 0 for zero, 1 for a difference and 2 for an error, such
    as settings that differ.

    \b
    Example:
      sketchfit export churn.toml live.sketch
      sketchfit fit accounts.csv --config churn.toml --label churned --id id --save file.sketch
      sketchfit diff live.sketch file.sketch
    """
    first, second = saved.load(a), saved.load(b)
    with _naming(a, b):
        first.settings.require_same(second.settings)
    left = difference(first, second)
    compared = f"compared {counted(left.compared_rows, 'sampled row')}"
    if left.is_zero:
        click.echo(f"The sketches are the same: {rows_of(first)} each; {compared}.")
        return
    click.echo(f"The sketches differ; {compared}.")
    print_facts(_what_differs(left, first, second))
    if first.positional_ids or second.positional_ids:
        note("A sketch folded without --id depends on the order of its rows.")
    raise click.exceptions.Exit(1)


def _combined(paths: Sequence[Path], sign: int) -> SketchState:
    total = _with_real_ids(paths[0])
    for path in paths[1:]:
        other = _with_real_ids(path)
        with _naming(paths[0] if len(paths) == 2 else "the earlier sketches", path):
            total.require_combinable(other, sign)
        total.merge(other, sign)
    return total


def _with_real_ids(path: Path) -> SketchState:
    state = saved.load(path)
    if state.positional_ids:
        raise SketchfitError(
            f"{path} was folded without ids, so its rows are known by their positions, which "
            "collide between files; fold it again with --id COLUMN"
        )
    return state


@contextmanager
def _naming(a: Path | str, b: Path) -> Iterator[None]:
    try:
        yield
    except SketchfitError as error:
        raise SketchfitError(f"{a} and {b}: {error}") from None


def _save(state: SketchState, path: Path) -> None:
    state.sample.settled()
    if state.overflowed:
        raise SketchfitError(OVERFLOW)
    saved.save(state, path)
    note(f"Saved the sketch of {rows_of(state)} to {path}")


def _what_differs(left: Difference, a: SketchState, b: SketchState) -> list[tuple[str, str]]:
    columns = ", ".join(map(quoted, left.columns[:10])) or "none differ"
    if len(left.columns) > 10:
        columns += f" and {len(left.columns) - 10:,} more"
    about = "about " * (a.rows_estimated or b.rows_estimated)
    buckets = [("buckets", f"{left.buckets:,} of {a.layout.buckets:,} differ")]
    return [
        ("rows", f"{about}{a.rows:,} against {b.rows:,}"),
        ("positives", f"{about}{a.positives:,} against {b.positives:,}"),
        ("columns", columns),
        *(buckets if a.layout.buckets else []),
        ("sampled rows", f"{left.sampled_rows:,} of {left.compared_rows:,} differ"),
    ]
