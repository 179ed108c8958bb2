"""Warnings of design-based effects for which the experiment has few comparable units."""

from __future__ import annotations

from spillreg.core.codes import Named, label
from spillreg.core.errors import DegreesOfFreedomWarning, listing, plural, warn
from spillreg.core.remedies import Remedy, SetOption
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.thin_cells import SMALL
from spillreg.inference.effects.policies.sides import Side, Sides

#: A side gets a warning if its weights sum to less than this share of their expected sum.
LITTLE_MASS = 0.5


class ThinSides:
    """Gathers the effects of one policy that have a thin side, to warn once of each cause."""

    def __init__(self, estimate: Estimate, subgroups: Named | None) -> None:
        self._estimate, self._subgroups = estimate, subgroups
        self._empty: list[str] = []
        self._masses: dict[str, float] = {}
        self._clusters: dict[str, float] = {}

    def note(self, subgroup: int, effects: Sides) -> None:
        for effect, sides in effects.items():
            supports = [side.support for side in sides if side.support]
            if not supports:
                continue
            name = self._name(effect, subgroup)
            mass = min(support.mass for support in supports)
            if mass == 0:
                self._empty.append(name)
            elif not self._is_exempt(*sides):
                clusters = round(min(support.clusters for support in supports), 6)
                if mass < LITTLE_MASS:
                    self._masses[name] = mass
                elif clusters < SMALL:
                    self._clusters[name] = clusters

    def warn(self) -> None:
        remedy = "Choose a policy closer to the experiment"
        if self._subgroups:
            remedy += ", or larger subgroups"
        if self._empty:
            warn(
                "These effects are NaN, since none of their units had the treatment and exposure "
                f"of one of the two means that they compare: {listing(self._empty, 4)}. {remedy}."
            )
        if self._masses:
            warn(
                "The experiment seldom gave some units the exposures that this policy would, so "
                f"these effects may be biased: {listing(self._masses, 4)}. The units that had them "
                f"stand for as little as {min(self._masses.values()):.0%} of the sample. {remedy}."
            )
        if self._clusters:
            sample = self._estimate.sample
            fewest = plural(int(min(self._clusters.values())), sample.dependence.noun)
            remedies = []
            if self._estimate.covariance.name == "CR1" and not sample.dependence.ways:
                purpose = "Or, in the fit's call"
                remedies.append(Remedy.of(SetOption("vcov", "CR2"), purpose=purpose, cures=False))
            warn(
                f"Once the weights are counted, these effects rest on as few as {fewest}, so "
                f"their intervals may be too short: {listing(self._clusters, 4)}. {remedy}.",
                DegreesOfFreedomWarning,
                remedies=remedies,
            )

    def _is_exempt(self, first: Side, second: Side) -> bool:
        """Whether an effect is zero by definition, or a plain contrast with Satterthwaite's df."""
        if first.correction:
            return False
        is_zero = not (Side(first.contrast) - second).contrast.any()
        return is_zero or self._estimate.covariance.satterthwaite

    def _name(self, effect: str, subgroup: int) -> str:
        if self._subgroups is None:
            return f"`{effect}`"
        return f"`{effect}` at {self._subgroups.name}={label(self._subgroups.levels[subgroup])}"
