"""Deciding whether the ledger should become a model, and solving it."""

import logging
from collections.abc import Sequence

import msgspec

from sketchfit.core.state import SumOverflowError
from sketchfit.errors import NoModelError
from sketchfit.model import Model
from sketchfit.solver import Memory, solve
from sketchfit.terms.registry import fields_for, terms_in
from sketchfit_kafka.client.models import ModelMessage, WindowBounds, encode_model
from sketchfit_kafka.config.sections import Solve
from sketchfit_kafka.kafka.offsets import behind, flat, nested
from sketchfit_kafka.kafka.transactions import OVERHEAD_BYTES
from sketchfit_kafka.service.context import Context
from sketchfit_kafka.service.control.causes import Cause
from sketchfit_kafka.service.control.records import Published, View
from sketchfit_kafka.service.state.ledger import Ledger

log = logging.getLogger("sketchfit.solver")
_ALWAYS_WRITTEN = ("C", "clip_share", "scaling", "every_seconds")


def options_text(options: Solve, half_life: float | None) -> str:
    """Later options are written only where set, so that an upgrade does not look like a change."""
    given = msgspec.structs.asdict(options) | {"every_seconds": 1}
    written = {
        name: value
        for name, value in given.items()
        if name in _ALWAYS_WRITTEN or value != getattr(Solve(), name)
    }
    return msgspec.json.encode([written, half_life]).decode()


class Publisher:
    def __init__(self, context: Context, view: View, newest: ModelMessage | None) -> None:
        self.newest = newest
        self.published = view.status.published
        # Either the model topic or the control topic may have been emptied.
        self.version = max(view.status.version, newest.version if newest else 0)
        self._context = context
        self._config = config = context.cluster.config
        self._floor = flat(view.manifest.floor)
        self._half_life = config.window.half_life_seconds if config.window else None
        self._options = options_text(config.solve, self._half_life)
        self._memory = Memory()
        self._solved: tuple[int, Model | Cause | None] = (-1, None)

    def is_current(self, ledger: Ledger, warnings: Sequence[str]) -> bool:
        last = self.published
        return (
            last is not None
            and self.newest is not None
            and set(warnings) <= set(self.newest.warnings)
            and (last.offsets, last.options) == (nested(ledger.offsets), self._options)
        )

    def outdate(self) -> None:
        """The sketch has changed, though its offsets have not."""
        if self.published:
            self.published = msgspec.structs.replace(self.published, options="")

    def obstacle(self, ledger: Ledger) -> Cause | None:
        """A model is never older than the one that it replaces."""
        if ledger.rewinding:
            return ledger.rewinding
        floor = flat(self.published.offsets) if self.published else self._floor
        if late := behind(ledger.offsets, floor):
            detail = f"the last model stays until {late[0]} is folded up to offset {floor[late[0]]}"
            return Cause("catching_up", detail)
        return None

    def next_model(self, ledger: Ledger, warnings: Sequence[str]) -> ModelMessage | Cause | None:
        """None while there has never been anything to fit."""
        if self._solved[0] != ledger.revision:
            self._solved = ledger.revision, self._solve(ledger)
        model = self._solved[1]
        if not isinstance(model, Model):
            return model
        model = msgspec.structs.replace(model, warnings=(*model.warnings, *warnings))
        offsets, window = nested(ledger.offsets), WindowBounds.of(ledger.panes, self._half_life)
        is_native = self._config.input.format == "json"
        message = ModelMessage.of(
            model, self._config.name, self.version + 1, offsets, window, absent_is_zero=is_native
        )
        if (size := len(encode_model(message)) + OVERHEAD_BYTES) > self._context.message_bytes:
            detail = (
                f"the model takes {size:,} bytes; raise max.message.bytes on the service's topics "
                'and "message.max.bytes" under [kafka]'
            )
            return Cause("solve_failed", detail)
        return message

    def accept(self, message: ModelMessage) -> None:
        """Take the model as the last one. If writing it fails, this publisher is dropped."""
        weights = [*message.coefficients.values(), message.intercept]
        base_rate = message.positives / message.rows if message.rows > 0 else 0.5
        terms = fields_for(terms_in(message))
        self.published = Published(
            message.version, message.offsets, self._options, weights, base_rate, **terms
        )
        self.version, self.newest = message.version, message

    def _solve(self, ledger: Ledger) -> Model | Cause | None:
        try:
            with self._context.metrics.solve_seconds.time():
                snapshot = ledger.panes.snapshot(self._half_life)
                return solve(snapshot, self._config.solve, self._memory, ledger.census)
        except NoModelError as error:
            return Cause("no_model", str(error)) if self.newest else None
        except SumOverflowError as error:
            return Cause("overflow", f"{error} with `sketchfit rebuild`")
        except (ArithmeticError, ValueError) as error:
            log.exception("the solve failed")
            return Cause("solve_failed", f"the solve failed ({error}); it is tried on new input")
