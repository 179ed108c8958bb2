"""The hypotheses that have a method of their own, built from what each coefficient means."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import linalg

from spillreg.core.codes import FloatArray
from spillreg.core.errors import OptionError
from spillreg.core.spelling import option
from spillreg.estimation.estimate import Estimate
from spillreg.formula.columns import Effect
from spillreg.inference.effects.take_up.within_sizes import mixes_sizes
from spillreg.inference.wald import FTest, identified_test


def no_spillover_contrasts(estimate: Estimate) -> list[FloatArray]:
    contrasts = [
        np.eye(1, len(estimate.names), j)[0]
        for j, effect in _effects(estimate)
        if effect.kind in ("spill", "slope") or (effect.kind == "arm" and not effect.own)
    ]
    contrasts += _equalities(
        estimate, lambda e: (e.own, e.moderator, e.size) if e.kind == "arm" and e.own else None
    )
    return contrasts


def no_spillover(estimate: Estimate) -> FTest:
    contrasts = no_spillover_contrasts(estimate)
    need = "a spillover term, such as peers(D), with more than one exposure"
    return _test(estimate, contrasts, "there are no spillovers", "test_no_spillover", need)


def linearity(estimate: Estimate) -> FTest:
    def family(effect: Effect) -> Hashable:
        return replace(effect, level=None) if effect.level and any(effect.level.doses) else None

    contrasts: list[FloatArray] = []
    effects = estimate.sample.regressors.effects
    for members in _families(estimate, family):
        of_family = [effects[j] for j in members]
        doses = [effect.level.doses for effect in of_family if effect and effect.level]
        width = max(map(len, doses))
        outside = linalg.null_space(np.array([d + (0,) * (width - len(d)) for d in doses]).T)
        contrasts += list(outside.T @ np.eye(len(effects))[members])
    need = "a saturated fit, such as peers(D), with at least two numbers of treated peers"
    hypothesis = f"spillovers{_on_link(estimate)} are proportional to the number of treated peers"
    return _across_sizes(estimate, _test(estimate, contrasts, hypothesis, "test_linearity", need))


def exchangeability(estimate: Estimate) -> FTest:
    def orbit(effect: Effect) -> Hashable:
        if effect.level is None or effect.level.orbit is None:
            return None
        return replace(effect, level=None), effect.level.orbit

    need = 'rule="ordered" or "stratified", and two cells with equally many treated peers'
    hypothesis = "only the number of treated peers matters, not which they are"
    test = _test(estimate, _equalities(estimate, orbit), hypothesis, "test_exchangeability", need)
    return _across_sizes(estimate, test)


def equal_sizes(estimate: Estimate) -> FTest:
    contrasts = _equalities(estimate, lambda e: replace(e, size=None) if e.size else None)
    need = 'a fit with sizes="separate" on groups of several sizes'
    hypothesis = (
        f"direct and spillover effects{_on_link(estimate)} are the same in groups of every size"
    )
    return _test(estimate, contrasts, hypothesis, "test_equal_sizes", need)


def equal_arms(estimate: Estimate) -> FTest:
    def merged(effect: Effect) -> Hashable:
        level = effect.level and (effect.level.merged or effect.level)
        return replace(effect, own=effect.own and 1, level=None), level

    need = 'a treatment with several arms beside the control, as in peers(arm, control="none")'
    hypothesis = "the arms have the same direct and spillover effects"
    return _test(estimate, _equalities(estimate, merged), hypothesis, "test_equal_arms", need)


def _across_sizes(estimate: Estimate, test: FTest) -> FTest:
    """Cells that hold different sizes can differ even if the hypothesis is true in every size."""
    if not mixes_sizes(estimate.sample):
        return test
    return test._replace(
        note=(
            "Effects that vary with the number of peers, in all or of each kind, can also reject "
            f"it. To compare within each size, pass {option('sizes', 'separate')}."
        )
    )


def _on_link(estimate: Estimate) -> str:
    """Effects that are proportional or equal on one scale are not so on another."""
    return f" on the {estimate.sample.family.link_name}" if estimate.maximum else ""


def _effects(estimate: Estimate) -> list[tuple[int, Effect]]:
    effects, idle = estimate.sample.regressors.effects, estimate.sample.idle
    return [(j, effect) for j, effect in enumerate(effects) if effect and j not in idle]


def _families(estimate: Estimate, family: Callable[[Effect], Hashable]) -> list[list[int]]:
    """The columns of each family but None."""
    families: dict[Hashable, list[int]] = {}
    for j, effect in _effects(estimate):
        if (key := family(effect)) is not None:
            families.setdefault(key, []).append(j)
    return list(families.values())


def _equalities(estimate: Estimate, family: Callable[[Effect], Hashable]) -> list[FloatArray]:
    """Restrictions that make the coefficients equal within each family."""
    unit = np.eye(len(estimate.names))
    return [
        unit[a] - unit[b] for members in _families(estimate, family) for a, b in pairwise(members)
    ]


def _test(
    estimate: Estimate, contrasts: Iterable[FloatArray], hypothesis: str, method: str, need: str
) -> FTest:
    stacked = np.array(list(contrasts))
    if not len(stacked):
        raise OptionError(f"{method}() needs {need}. This fit is `{estimate.formula}`.")
    return identified_test(estimate, stacked, hypothesis)
