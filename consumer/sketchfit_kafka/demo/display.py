"""What the demo prints."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn
from rich.table import Table

from sketchfit.utils.arrays import Floats
from sketchfit_kafka.client.models import ModelMessage
from sketchfit_kafka.demo.exact import AllRows, weights_of
from sketchfit_kafka.utils.logs import printable

_WIDTH = 80
_LINE = "{:>9} {:>10} {:>7} {:>17} {:>12} {:>11}"


class Display:
    def __init__(self) -> None:
        self._console = Console(highlight=False)
        self._console.width = min(self._console.width, _WIDTH)

    def say(self, markup: str = "") -> None:
        self._console.print(markup)

    def chapter(self, title: str, story: str) -> None:
        self.say(f"\n[bold cyan]{title}[/]\n{story}\n")
        heads = ("model", "rows", "late", "departure_delay", "carrier=MQ", "intercept")
        self._console.print(_LINE.format(*heads), style="dim")

    def model(self, model: ModelMessage) -> None:
        weights = (*map(model.coefficients.get, ("departure_delay", "carrier=MQ")), model.intercept)
        counts = (f"v{model.version}", f"{model.rows:,}", f"{model.positives / model.rows:.1%}")
        self.say(_LINE.format(*counts, *(f"{weight:+.4f}" for weight in weights)))

    @contextmanager
    def progress(self, what: str, total: int | None = None) -> Iterator[Progress]:
        """A line that is overwritten, shown only on a terminal."""
        columns = [SpinnerColumn(), TextColumn(what)]
        counts = [BarColumn(), TextColumn("{task.completed:,} of {task.total:,}")] if total else []
        if not self._console.is_terminal:
            progress = Progress()
            progress.add_task(what)
            yield progress
            return
        with Progress(*columns, *counts, console=self._console, transient=True) as progress:
            progress.add_task(what, total=total)
            yield progress

    def comparison(
        self, before: ModelMessage, after: ModelMessage, exact: Floats, rows: AllRows
    ) -> None:
        fits = (weights_of(before), weights_of(after), exact)
        losses = [rows.log_loss(fit) for fit in fits]
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, header_style="bold")
        table.add_column("")
        table.add_column(f"after step 1\nv{before.version}", justify="right", style="dim")
        table.add_column(f"published now\nv{after.version}", justify="right", style="green")
        table.add_column("exact fit", justify="right")
        for name, *weights in zip([*after.coefficients, "intercept"], *fits, strict=True):
            table.add_row(name, *(f"{weight:+.4f}" for weight in weights))
        table.add_row()
        table.add_row("log loss", *(f"{loss:.5f}" for loss in losses), style="bold")
        ratios = (f"{loss / losses[-1]:.4f}" for loss in losses)
        table.add_row("over the exact fit's", *ratios, style="bold")
        self._console.print("", table, "")
        self.say(
            f"The published model's loss is [bold green]{losses[1] / losses[2] - 1:.2%}[/] above "
            "the exact fit's. The service's own estimate was "
            f"{after.estimated_loss_ratio - 1:.2%}. The model from before the changes is "
            f"{losses[0] / losses[2] - 1:.0%} above."
        )
        for warning in after.warnings:
            self._console.print(f"Warning: {printable(warning)}", style="yellow", markup=False)
