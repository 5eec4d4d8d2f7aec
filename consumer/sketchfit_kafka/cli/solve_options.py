"""The flags that say how to solve a sketch."""

import re
from collections.abc import Sequence
from typing import Any, get_args

import click

from sketchfit.errors import SketchfitError, quoted
from sketchfit.features.feature import Feature
from sketchfit.solver import SolveOptions
from sketchfit.solver.options import DEFAULTS, Scaling, strength_in
from sketchfit_kafka.cli.feature_options import split_names
from sketchfit_kafka.cli.file_options import Options, together

solve_options = together(
    click.option("--curves", is_flag=True, help="Fit a curve for every number."),
    click.option("--curve", metavar="A,B,...", multiple=True, help="Or only for these."),
    click.option(
        "--crosses",
        metavar="auto|A:B,...",
        multiple=True,
        help="Let pairs of features act together: those that a search finds, or these.",
    ),
    click.option(
        "-C",
        "--C",
        "C",
        metavar="auto|NUMBER",
        help="Add an L2 penalty: chosen from the data, or 1/C as in scikit-learn. None by default.",
    ),
    click.option("--l1-ratio", type=float, help="Make this share of that penalty L1."),
    click.option(
        "--class-weight",
        metavar="balanced|LABEL=WEIGHT,...",
        help="What a row of label 0 or 1 counts for, as in 0=20.",
    ),
    click.option(
        "--clip-share", type=float, help="paper-clipped: the share of buckets that counts (0.25)."
    ),
    click.option(
        "--scaling",
        type=click.Choice(get_args(Scaling)),
        help="Paper's methods: weight buckets as its experiments (raw) or its proofs do.",
    ),
)
# Apart, because `fit` has an --ignore of its own, for a file's columns.
ignore_option = click.option(
    "--ignore", metavar="A,B,...", multiple=True, help="Features to leave out of the fit."
)


def solve_options_of(
    options: Options, features: Sequence[Feature], defaults: SolveOptions | None = None
) -> SolveOptions:
    """Flags win over the defaults."""
    names = [feature.name for feature in features]
    flags = {
        **options,
        "C": strength_in(options["C"]),
        "curves": split_names(names, options["curve"]) or options["curves"] or None,
        "crosses": _crosses(options["crosses"], names) or None,
        "class_weight": _class_weight(options["class_weight"]),
        "ignore": split_names(names, options["ignore"]) or None,
    }
    solving = SolveOptions(
        **{
            name: getattr(defaults or DEFAULTS, name) if flags[name] is None else flags[name]
            for name in SolveOptions.__struct_fields__
        }
    )
    solving.require_fit(features)
    return solving


def _crosses(texts: Sequence[str], names: Sequence[str]) -> Any:
    if list(texts) == ["auto"]:
        return "auto"
    pairs: list[Sequence[str]] = []
    for text in texts:
        # A name may itself hold a colon or a comma.
        cuts = [(text[: colon.start()], text[colon.end() :]) for colon in re.finditer(":", text)]
        whole = [pair for pair in cuts if set(pair) <= set(names)][:1]
        pairs.extend(whole or [re.split(r"\s*:\s*", part.strip()) for part in text.split(",")])
        if any(len(pair) != 2 for pair in pairs):
            raise SketchfitError(
                f"--crosses takes auto, or pairs such as plan:visits, not {quoted(text)}"
            )
    return pairs


def _class_weight(text: str | None) -> Any:
    if text in (None, "balanced"):
        return text
    parts = [re.split("[=:]", part) for part in re.sub(r"""[{}"'\s]""", "", str(text)).split(",")]
    try:
        return {label: float(weight) for label, weight in parts}
    except ValueError:
        raise SketchfitError(
            f"--class-weight takes balanced, or weights such as 0=20, not {quoted(text)}"
        ) from None
