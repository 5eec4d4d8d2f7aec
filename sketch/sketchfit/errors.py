"""Errors meant for people: each names its cause and its fix."""

from collections.abc import Iterable
from difflib import get_close_matches


class SketchfitError(ValueError):
    """Bad input or settings. The command line prints it without a traceback."""


class NoModelError(SketchfitError):
    """The sketch holds nothing to fit: no rows, or rows of one label only."""


class RowError(SketchfitError):
    """One update cannot be used. `cause` is a short fixed word, safe as a metric label.

    The remedy is kept apart from the problem, so that a command can give one that names its flags.
    """

    def __init__(self, cause: str, problem: str, remedy: str = "") -> None:
        super().__init__(f"{problem}; {remedy}" if remedy else problem)
        self.cause = cause
        self.problem = problem
        self.remedy = remedy

    def with_remedy(self, remedy: str) -> "RowError":
        return RowError(self.cause, self.problem, remedy)


def quoted(value: object, limit: int = 60) -> str:
    """Show a user's value on one short line, with control characters escaped."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and value.bit_length() > 4 * limit:
        return "a huge integer"
    text = repr(value[: limit + 1] if isinstance(value, str | bytes) else value)
    return text if len(text) <= limit else text[:limit] + "..."


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A clause naming the nearest known name, or nothing when none is near."""
    by_folded_case = {word.casefold(): word for word in known}
    near = get_close_matches(name[:100].casefold(), by_folded_case, n=1)
    return f"; did you mean {by_folded_case[near[0]]!r}?" if near else ""


def missing_extra(purpose: str, extra: str) -> SketchfitError:
    return SketchfitError(
        f"{purpose} needs the {extra!r} extra: in a clone of sketchfit, "
        f"run pip install '.[{extra}]'"
    )
