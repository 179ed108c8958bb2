"""Households with a binary outcome, or a count."""

import numpy as np
import pandas as pd

FAMILIES = ("poisson", "logit", "probit")


def households_with_events(rng, family, groups=120):
    """Households of three, with a covariate, weights, days at risk and two crossed categories."""
    rows = 3 * groups
    data = pd.DataFrame({"household": np.arange(rows) // 3, "x": rng.normal(size=rows)})
    data["school"], data["cohort"] = data["household"] % 4, rng.integers(3, size=rows)
    data["w"], data["days"] = rng.uniform(0.5, 2, rows), rng.uniform(0.5, 2, rows)
    data["D"] = rng.integers(2, size=rows)
    peers = data.groupby("household")["D"].transform("sum") - data["D"]
    index = 0.6 * data["x"] - 0.5 * data["D"] - 0.2 * peers + 0.2 * data["school"]
    if family == "poisson":
        return data.assign(Y=1.0 * rng.poisson(np.exp(index) * data["days"]))
    return data.assign(Y=1.0 * (index + rng.logistic(size=rows) > 0))
