"""Warning of a policy whose exposures lie beyond those that the experiment produced."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spillreg.core.codes import BoolArray, FloatArray, take
from spillreg.core.errors import warn
from spillreg.estimation.sample.sample import Sample
from spillreg.inference.effects.policies.scenarios import RolledOut

#: A policy gets a warning if it puts more than this share of the units beyond the observed range.
MANY_BEYOND = 0.05


def warn_of_extrapolation(
    sample: Sample, policy: RolledOut | None, observed: BoolArray, counted: BoolArray
) -> None:
    """`observed` marks the rows that show which exposures occur, and `counted` those averaged."""
    for name, actual, expected in _exposures(sample, policy):
        low, high = actual[observed].min(), actual[observed].max()
        slack, span = 1e-9 * max(abs(low), abs(high)), f"from {low:.3g} to {high:.3g}"
        beyond = np.mean((expected[counted] < low - slack) | (expected[counted] > high + slack))
        if beyond > MANY_BEYOND:
            warn(
                f"This policy lies beyond the observed exposures: {name} ran {span}, and the "
                f"policy puts {beyond:.0%} of the units outside that range. Its effects are "
                "extrapolated from the model's functional form, which the data cannot check there. "
                "Choose a policy closer to the experiment."
            )
            return
        if low > high - low:
            warn(
                f"Treating nobody lies far beyond the observed exposures: {name} ran {span}. "
                "Effects relative to it are extrapolated from the model's functional form, which "
                "the data cannot check."
            )
            return


def _exposures(
    sample: Sample, policy: RolledOut | None
) -> Iterator[tuple[str, FloatArray, FloatArray]]:
    """Each measure of exposure, with its actual and its expected value on the rows in use."""
    for term in sample.spillover_terms:
        if term.rule.has_cells:
            actual = {"the number of treated peers": term.treatment.treated_peers}
        else:
            actual = {f"`{level.label}`": v for level, v in term.exposures.slopes.items()}
        actual = {name: take(values, sample.rows) for name, values in actual.items()}
        expected = actual if policy is None else dict.fromkeys(actual, np.zeros(sample.nobs))
        for own, weights in enumerate(policy.own.T) if policy else ():
            assert policy is not None
            if term.rule.has_cells:
                roll_out, arms = policy.roll_out, range(1, len(term.treatment.arms))
                share = sum(roll_out.peer_probability(arm, own) for arm in arms)
                counts = take(share * term.treatment.peers.count(roll_out.eligible), sample.rows)
                given = dict.fromkeys(actual, counts)
            else:
                slopes = policy.expected(term, own, sample.on_roster).slopes
                given = {f"`{level.label}`": values for level, values in slopes.items()}
            expected = {name: expected[name] + weights * given[name] for name in actual}
        yield from ((name, actual[name], expected[name]) for name in actual)
