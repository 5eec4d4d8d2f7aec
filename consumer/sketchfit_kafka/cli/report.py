"""`sketchfit report`."""

from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click
import msgspec

from sketchfit.errors import missing_extra
from sketchfit.solver import SolveOptions
from sketchfit.solver.fit import fitted
from sketchfit.storage.saved import write_atomically
from sketchfit_kafka.cli.file_options import FILE
from sketchfit_kafka.cli.output import note, window_text
from sketchfit_kafka.cli.solve_options import ignore_option, solve_options, solve_options_of
from sketchfit_kafka.cli.sources import SketchSource, check_writable, sketch_at


@click.command()
@click.argument("path", metavar="SOURCE", type=FILE)
@click.option("-o", "--out", type=FILE, default="report.html", help="report.html by default.")
@click.option("--title", help="The page's heading. By default, the service's or the file's name.")
@solve_options
@ignore_option
def report(path: Path, out: Path, title: str | None, **options: Any) -> None:
    """Write one self-contained HTML page: how good the model is, and what it has learnt.

    SOURCE is a saved sketch or a service's settings file. A service's sketch is solved as it
    stands, with its [solve] settings and any flags over them. The page holds no rows.

    \b
    Examples:
      sketchfit report churn.toml
      sketchfit report all.sketch --curves --crosses auto -o bent.html
    """
    if not all(map(find_spec, ("jinja2", "matplotlib"))):
        raise missing_extra("the report", "report")
    from sketchfit_kafka.report.page import page_of

    check_writable(out, path)
    source = sketch_at(path)
    defaults = source.config.solve if source.config else None
    solving = solve_options_of(options, source.snapshot.settings.features, defaults)
    name = source.config.name if source.config else path.stem
    facts, fit = (
        list(_facts(path, source, solving)),
        fitted(source.snapshot, solving, feature_counts=source.feature_counts),
    )
    page = page_of(title or name, facts, source.snapshot, fit, source.feature_counts)
    write_atomically(out, page.encode(), mode=0o666)  # it is for showing, so the umask decides
    note(f"Wrote {out}.")


def _facts(path: Path, source: SketchSource, solving: SolveOptions) -> Iterator[tuple[str, str]]:
    yield "Made", f"{datetime.now(UTC):%Y-%m-%d %H:%M %Z}, by sketchfit {version('sketchfit')}"
    origin = f"the service {source.config.name}" if source.config else f"the file {path.name}"
    settings = source.snapshot.settings
    yield "Sketch", f"From {origin}, of size {settings.size:,}, for {settings.updates}"
    if source.window:
        yield "Window", window_text(source.window)
    defaults = msgspec.structs.asdict(SolveOptions())
    chosen = [
        f"{name} = {msgspec.json.encode(value).decode()}"
        for name, value in msgspec.structs.asdict(solving).items()
        if value != defaults[name]
    ]
    yield "Solve options", ", ".join(chosen) or "The defaults"
