"""The rows of `policy`, each of which compares two counterfactual means over the same units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spillreg.core.codes import BoolArray, FloatArray, take
from spillreg.estimation.sample.sample import Sample
from spillreg.inference.effects.policies.scenarios import Scenario


@dataclass(frozen=True, eq=False)
class Counterfactual:
    """The mean outcome `among` some rows, if their peers were under a scenario.

    The units themselves are in the arm `own`, or under the scenario too if that is None. Where the
    assignment decided which rows count, `inclusion` has each row's probability of counting.
    """

    scenario: Scenario
    own: int | None
    among: BoolArray
    inclusion: FloatArray | None = None

    @cached_property
    def arms(self) -> dict[int, FloatArray | float]:
        """The arms that the units can be in, with each row's probability of being in it."""
        if self.own is not None:
            return {self.own: 1.0}
        by_arm = enumerate(self.scenario.own.T)
        return {arm: shares for arm, shares in by_arm if np.any(self.among & (shares != 0))}

    def rows_in(self, arm: int) -> BoolArray:
        """The rows whose outcome in an arm enters the mean."""
        return self.among if self.own is not None else self.among & (self.arms[arm] != 0)

    def is_like(self, other: Counterfactual) -> bool:
        return (
            (self.scenario, self.own) == (other.scenario, other.own)
            and self.inclusion is other.inclusion
            and np.array_equal(self.among, other.among)
        )


#: A row of the result: the first mean less the second.
PolicyRow = tuple[Counterfactual, Counterfactual]


def policy_rows(
    sample: Sample, policy: Scenario, reference: Scenario, counted: BoolArray
) -> dict[str, PolicyRow | None]:
    """Hudgens and Halloran's effects on the `counted` rows. One that is undefined is None."""
    treatment = sample.terms[0].treatment
    in_sample = np.bincount(take(treatment.codes, sample.rows), minlength=len(treatment.arms)) > 0
    if treatment.doses is not None:
        in_sample[0] = True  # A slope says what a dose of zero would do.

    made: list[Counterfactual] = []

    def mean(
        scenario: Scenario, own: int | None, among: BoolArray, inclusion: FloatArray | None = None
    ) -> Counterfactual:
        """Rows that compare the same mean share it, so that it is computed once."""
        wanted = Counterfactual(scenario, own, among, inclusion)
        made.append(wanted)
        return next(each for each in made if each.is_like(wanted))

    def if_defined(first: Counterfactual, second: Counterfactual) -> PolicyRow | None:
        # A sample without an arm, such as the controls alone, says nothing of units in it.
        has_arms = all(in_sample[arm] for arm in (*first.arms, *second.arms))
        return (first, second) if has_arms and first.among.any() else None

    def direct(arm: int) -> PolicyRow | None:
        among = policy.among[arm] & policy.among[0] & counted
        return if_defined(mean(policy, arm, among), mean(policy, 0, among))

    def against_reference(arm: int) -> PolicyRow | None:
        among = policy.among[arm] & counted
        untreated = mean(reference, 0, among, policy.inclusion(arm, counted))
        return if_defined(mean(policy, arm, among), untreated)

    suffixes = {arm: f"[{tag}]" if tag else "" for arm, tag in enumerate(treatment.tags, 1)}
    rows = {f"direct{suffix}": direct(arm) for arm, suffix in suffixes.items()}
    rows["indirect"] = against_reference(0)
    rows |= {f"total{suffix}": against_reference(arm) for arm, suffix in suffixes.items()}
    rows["overall"] = if_defined(mean(policy, None, counted), mean(reference, None, counted))
    return rows
