"""A model with every kind of term, and events that reach every piece of it."""

import numpy as np

from sketchfit import Feature, Model
from sketchfit.terms.axis import Axis
from sketchfit.terms.tables import Cross, Curve
from sketchfit_kafka.client.models import ModelMessage

FEATURES = (
    Feature("user.age", fill=30),
    Feature("spend", clip=(0, 99), transform="log1p", fill=1),
    Feature("balance"),
    Feature("visits", clip=(-5, 5)),
    Feature("plan", values=("pro", "Zürich", "7", "2.5", "1.5e-05", "true"), fill="pro"),
    Feature("shop", hash=7, fill="none"),
)
AGE = Axis("user.age", (18, 30, 45.5, 80))
SPEND = Axis("spend", (0.5, 2, 4))
BALANCE = Axis("balance", (-100, -1, 50, 1000))
PLAN = Axis("plan", columns=("plan=<other>", "plan=pro", "plan=7"))
SHOP = Axis("shop", columns=("shop#5", "shop#0", "shop#2"))


def shaped_model(**changes):
    random = np.random.default_rng(0)

    def values(count):
        return tuple(random.normal(0, 0.5, count).tolist())

    columns = [name for feature in FEATURES for name in feature.columns]
    curved = (AGE, Axis("balance", (-200, 0, 10)))
    pairs = [(AGE, SPEND), (BALANCE, AGE), (PLAN, BALANCE), (SPEND, SHOP), (PLAN, SHOP)]
    model = Model(
        intercept=-0.5,
        coefficients=dict(zip(columns, values(len(columns)), strict=True))
        | {axis.feature: 0.0 for axis in curved},
        features=FEATURES,
        curves=tuple(Curve(axis.feature, axis.knots, values(len(axis))) for axis in curved),
        crosses=tuple(
            Cross((a, b), tuple(values(len(b)) for _ in range(len(a)))) for a, b in pairs
        ),
        rows=10,
        positives=5,
        method="guarded",
        converged=True,
        exact=True,
        estimated_log_loss=0.5,
        estimated_loss_ratio=1,
    )
    return ModelMessage.of(model, "shaped", 1, {}, **changes)


def events(count=400):
    """Values on knots, between them, far beyond them, missing, and spelt in other ways."""
    random = np.random.default_rng(1)
    choices = {
        "user.age": [None, 0, 18, 21.25, 30, 44, 80, 1e15, -1e15, "52", " 6.5e1 ", ""],
        "spend": [None, -3, 0, 0.3, 4, 20.5, 99, 1e30, "12", True],
        "balance": [-1e18, -150, -100, -0.5, 0, 5, 10, 700, 1e18],
        "visits": [-1e9, 0, 2, 1e9, False, "TRUE"],
        "plan": [None, " ", "pro", "Pro", "Zürich", "new", 7, 7.0, "7", 2.5, 1.5e-5, True, "True"],
        "shop": [None, "ö", "東京", "🛒", "a", "ab", "abcde", 12, 1e20, 10**20 + 1, -0.25, False],
    }
    return [
        {name: each[random.integers(len(each))] for name, each in choices.items()}
        for _ in range(count)
    ]
