"""`saturation(D, arm)`: a cell for each own treatment and saturation of a two-stage design."""

from __future__ import annotations

from spillreg import terms
from spillreg.exposure.rules import Rule
from spillreg.exposure.rules.saturation import Saturation
from spillreg.exposure.treatment import Treatment
from spillreg.formula.calls import Given, Signature


def signature() -> Signature:
    return Signature.of(terms.saturation, "saturation(D, arm)", brings_own=False)


def read(given: Given, assigned: Treatment) -> Rule:
    return Saturation(given, assigned.peers, assigned)
