"""`saturation(D, arm)`: a cell for each treatment and arm of a partial population design."""

from __future__ import annotations

from spillreg.exposure.rules import Rule
from spillreg.exposure.rules.saturation import Saturation
from spillreg.exposure.treatment import Treatment
from spillreg.formula.calls import Given, Signature


def signature() -> Signature:
    return Signature("saturation", "saturation(D, arm)", ("treatment", "arm"), brings_own=False)


def read(given: Given, assigned: Treatment) -> Rule:
    return Saturation(given, assigned.peers, assigned)
