"""The sides of a policy as standardized means, for a family or for a ratio.

A nonlinear mean must be averaged over the distribution of a unit's exposure. The mean at the
expected exposure would be another number.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from spillreg.core.codes import BoolArray, FloatArray, take
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.levels import Level
from spillreg.exposure.rollouts import LevelProbabilities, RollOut
from spillreg.exposure.rules.linear import Linear
from spillreg.formula.spillover import TermCells
from spillreg.inference.effects.averages import AveragedUnits
from spillreg.inference.effects.policies.policy_rows import Counterfactual, PolicyRow
from spillreg.inference.effects.policies.predictions import Predictions
from spillreg.inference.effects.policies.scenarios import AsRun, PolicyExposure, RolledOut, Scenario
from spillreg.inference.effects.policies.sides import Side, Sides
from spillreg.inference.effects.standardized import scales
from spillreg.inference.effects.standardized.means import (
    Exposed,
    Setting,
    StandardizedMean,
    Standardizer,
    exposed,
)

#: Settings, each with the rows' probabilities of being in it.
Mixture = Iterator[tuple[FloatArray | float, Setting]]
#: Exposures without a formula are simulated, in assignments that have about this many rows in all.
_ROWS, _FEWEST_DRAWS, _MOST_DRAWS = 10**6, 10, 200


class PolicyMeans:
    """Compares the sides of one policy's rows on a `scale`."""

    def __init__(
        self, estimate: Estimate, predictions: Predictions, population: AveragedUnits, scale: str
    ) -> None:
        self._estimate, self._sample = estimate, estimate.sample
        self._predictions, self._population = predictions, population
        self._standardizer = Standardizer(estimate, population)
        self._scale, self._limits = scale, scales.Limits(estimate)
        self._draws: dict[RollOut, list[dict[str, Exposed]]] = {}

    def evaluate(
        self, rows: Mapping[str, PolicyRow], sides: Sides, inside: BoolArray | None
    ) -> pd.DataFrame:
        """The rows `inside` a subgroup. A linear fit's `sides` say how to weight the residuals."""
        compared = {}
        for name, pair in sides.items():
            first, second = (
                self._mean(counterfactual, side, inside)
                for counterfactual, side in zip(rows[name], pair, strict=True)
            )
            compared[name] = scales.compare(self._estimate, first, second, self._scale)
        self._limits.note(compared)
        return scales.evaluate(self._estimate, compared)

    def warn(self) -> None:
        self._limits.warn()

    def _mean(
        self, counterfactual: Counterfactual, side: Side, inside: BoolArray | None
    ) -> StandardizedMean:
        weights = self._population.weights * counterfactual.among
        if inside is not None:
            weights = weights * inside
        mean = self._standardizer.mean(weights / weights.sum(), self._mixture(counterfactual))
        if side.correction is None or side.support is None:
            return mean
        if not side.support.mass:
            return replace(mean, value=np.nan)
        return self._standardizer.corrected(mean, side.correction.weights, side.support.shares)

    def _mixture(self, counterfactual: Counterfactual) -> Mixture:
        scenario = counterfactual.scenario
        if isinstance(scenario, AsRun):
            yield 1.0, Setting(counterfactual.own)
            return
        for arm, in_arm in counterfactual.arms.items():
            for probability, setting in self._given_arm(scenario, arm):
                yield in_arm * probability, setting

    def _given_arm(self, scenario: Scenario, arm: int) -> Mixture:
        rows, expected = self._predictions.exposures((scenario, arm))
        term, *others = self._sample.terms
        is_linear = self._estimate.maximum is None
        if is_linear or not isinstance(scenario, RolledOut) or _is_certain(scenario.roll_out):
            yield 1.0, Setting(arm, {text: _on_rows(e, rows) for text, e in expected.items()})
        elif term.rule.has_cells and len(term.parts) == 1 and not others:
            for level, probability in _on_rows(expected[term.text], rows)[0].items():
                yield np.asarray(probability), Setting(arm, {term.text: [{level: 1.0}]})
        elif _follows_number_treated(term) and not others:
            yield from self._by_number_treated(term, scenario.roll_out, arm)
        else:
            yield from self._simulated(scenario.roll_out, arm)

    def _by_number_treated(self, term: TermCells, roll_out: RollOut, arm: int) -> Mixture:
        sample, rule, treatment = self._sample, term.rule, term.treatment
        assert isinstance(rule, Linear)
        ((slope, if_all),) = rule.slopes_of(treatment, 1, np.ones(len(sample.roster))).items()
        per_peer = take(if_all / np.maximum(treatment.peers.counts, 1), sample.rows)
        (numbers,) = rule.level_probabilities(
            treatment, term.exposures, roll_out, arm, sample.on_roster
        )
        for number, probability in _by_level(numbers).items():
            exposure = per_peer * sum(number.doses)
            yield probability, Setting(arm, {term.text: [{slope: exposure}]})

    def _simulated(self, roll_out: RollOut, arm: int) -> Mixture:
        if roll_out not in self._draws:
            self._draws[roll_out] = list(_drawn_exposures(self._sample, roll_out))
        for exposures in self._draws[roll_out]:
            yield 1 / len(self._draws[roll_out]), Setting(arm, exposures)


def _drawn_exposures(sample: Sample, roll_out: RollOut) -> Iterator[dict[str, Exposed]]:
    """The terms' exposures in some assignments. The seed is fixed, so every call has the same."""
    rng = np.random.default_rng(0)
    for _ in range(int(np.clip(_ROWS // len(sample.roster), _FEWEST_DRAWS, _MOST_DRAWS))):
        codes, exposures = roll_out.draw(rng), {}
        for term in sample.terms:
            doses = None if term.treatment.doses is None else codes.astype(float)
            drawn = term.rule.expose(replace(term.treatment, codes=codes, doses=doses))
            exposures[term.text] = exposed(term, drawn, sample.rows)
        yield exposures


def _is_certain(roll_out: RollOut) -> bool:
    return bool(np.isin(roll_out.assignment_probabilities(), (0, 1)).all())


def _follows_number_treated(term: TermCells) -> bool:
    """Whether a term is one slope, in a multiple of the number of treated peers."""
    rule = term.rule
    has_one_count = len(term.treatment.arms) == 2 and rule.kinds is None
    return isinstance(rule, Linear) and rule.is_plain and has_one_count


def _by_level(probabilities: LevelProbabilities) -> dict[Level, FloatArray]:
    levels = dict.fromkeys(level for table in probabilities.tables for level in table)
    return {level: probabilities.of(level) for level in levels}


def _on_rows(expected: PolicyExposure, rows: BoolArray) -> Exposed:
    """An expected exposure on the regression's rows, and zero outside some of them."""

    def spread(values: Mapping[Level, FloatArray]) -> dict[Level, FloatArray]:
        found = {level: np.zeros(len(rows)) for level in values}
        for level, each in values.items():
            found[level][rows] = each
        return found

    if not expected.parts:
        return [spread(expected.slopes)]
    return [spread(_by_level(part)) for part in expected.parts]
