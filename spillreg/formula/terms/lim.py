"""`lim(D)`: the reduced-form linear-in-means regressors."""

from __future__ import annotations

from spillreg import terms
from spillreg.exposure.rules import Rule
from spillreg.exposure.rules.linear import Linear
from spillreg.exposure.treatment import Treatment
from spillreg.formula.calls import Given, Signature


def signature() -> Signature:
    return Signature.of(terms.lim, "lim(D, interact=True)", splits_own=False)


def read(given: Given, assigned: Treatment) -> Rule:
    return Linear(given, assigned.peers)
