"""The hypotheses that have a method of their own, built from what each coefficient means."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from spillreg.core.codes import FloatArray
from spillreg.core.errors import OptionError
from spillreg.estimation.estimate import Estimate
from spillreg.formula.columns import Effect
from spillreg.inference.wald import FTest, identified_test


def no_spillover(estimate: Estimate) -> FTest:
    lines = [
        np.eye(1, len(estimate.names), j)[0]
        for j, effect in _effects(estimate)
        if effect.kind in ("spill", "slope") or (effect.kind == "arm" and not effect.treated)
    ]
    lines += _equalities(estimate, lambda e: e.moderator if e.kind == "arm" and e.treated else None)
    need = "a spillover term, such as peers(D), with more than one exposure"
    return _test(estimate, lines, "there are no spillovers", "test_no_spillover", need)


def linearity(estimate: Estimate) -> FTest:
    def dose(effect: Effect) -> float:
        return (effect.level and effect.level.dose) or 0

    lines = _equalities(estimate, lambda e: replace(e, level=None) if dose(e) else None, dose)
    need = "a saturated fit, such as peers(D), with at least two numbers of treated peers"
    hypothesis = "spillovers are proportional to the number of treated peers"
    return _test(estimate, lines, hypothesis, "test_linearity", need)


def exchangeability(estimate: Estimate) -> FTest:
    def orbit(effect: Effect) -> Hashable:
        if effect.level is None or effect.level.orbit is None:
            return None
        return replace(effect, level=None), effect.level.orbit

    need = 'rule="ordered" or "stratified", and two cells with equally many treated peers'
    hypothesis = "only the number of treated peers matters, not which they are"
    return _test(estimate, _equalities(estimate, orbit), hypothesis, "test_exchangeability", need)


def equal_sizes(estimate: Estimate) -> FTest:
    lines = _equalities(estimate, lambda e: replace(e, peers=None) if e.peers else None)
    need = 'a fit with sizes="separate" on groups of several sizes'
    hypothesis = "direct and spillover effects are the same in groups of every size"
    return _test(estimate, lines, hypothesis, "test_equal_sizes", need)


def _effects(estimate: Estimate) -> list[tuple[int, Effect]]:
    return [(j, effect) for j, effect in enumerate(estimate.sample.regressors.effects) if effect]


def _equalities(
    estimate: Estimate,
    family: Callable[[Effect], Hashable],
    per: Callable[[Effect], float] = lambda effect: 1,
) -> list[FloatArray]:
    """Restrictions that make coefficient / `per` equal within each family but None."""
    families: dict[Hashable, list[FloatArray]] = {}
    for j, effect in _effects(estimate):
        if (key := family(effect)) is not None:
            families.setdefault(key, []).append(np.eye(1, len(estimate.names), j)[0] / per(effect))
    return [a - b for members in families.values() for a, b in pairwise(members)]


def _test(
    estimate: Estimate, lines: Iterable[FloatArray], hypothesis: str, method: str, need: str
) -> FTest:
    stacked = np.array(list(lines))
    if not len(stacked):
        raise OptionError(f"{method}() needs {need}. This fit is `{estimate.sample.formula}`.")
    return identified_test(estimate, stacked, hypothesis)
