"""Learners make terms from weighted rows. They run in order, each on what the last has learnt."""

from collections.abc import Callable

from sketchfit.solver.learners import regression
from sketchfit.solver.training import Learnt, Training

LEARNERS: tuple[Callable[[Training, Learnt], Learnt], ...] = (regression.learn,)
