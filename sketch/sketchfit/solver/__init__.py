"""From a sketch's snapshot to a model. Start at `fit.py`; docs/method.md has the mathematics.

Words used throughout:

- A *point* is a vector of coefficients in the solver's own scaled coordinates, the *basis*.
- Inside a loss, a row's *margin* is its log odds, signed so that positive means wrong. Its *error*
  is the probability given to the wrong label, and its *curvature* is weight × error × (1 − error).
- A *ridge* is an L2 penalty on one coefficient.
- A *stratum* is the sampled rows of one label, and *unseen* rows are those outside the sample.
"""

from sketchfit.solver.additive.warm_start import WarmStart
from sketchfit.solver.diagnostics.complexity import complexity_lower_bound
from sketchfit.solver.estimators.weighted import WeightedRows, weighted_rows
from sketchfit.solver.fit import solve
from sketchfit.solver.options import SolveOptions

__all__ = [
    "SolveOptions",
    "WarmStart",
    "WeightedRows",
    "complexity_lower_bound",
    "solve",
    "weighted_rows",
]
