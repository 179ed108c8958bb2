"""The arm of a partial population design, which a whole group drew."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real

import numpy as np

from spillreg.core.codes import label, straddlers
from spillreg.core.errors import DataError, FormulaError, plural
from spillreg.core.spelling import option
from spillreg.exposure.levels import Exposure, Exposures, Level
from spillreg.exposure.peers.base import Peers
from spillreg.exposure.rules.base import Arguments, Rule
from spillreg.exposure.rules.vocabulary import Vocabulary, percent
from spillreg.exposure.treatment import Treatment

#: Whole numbers are taken for saturations if each is this near to its share treated.
ROUGHLY = 0.05


class Saturation(Rule):
    name, effect, compares = "saturation", "arm", "levels"

    def __init__(self, given: Arguments, peers: Peers, assigned: Treatment) -> None:
        variable, *others = given.variables("arm")
        if others:
            raise FormulaError("saturation() takes one column of arms, as in saturation(D, arm).")
        arms = variable.categories().sorted()
        known = np.flatnonzero(arms.codes >= 0)
        if peers.groups is None:
            raise FormulaError(
                "saturation() needs groups that drew an arm, and a network has none. Leave out "
                f"{option('network')} and pass {option('group')}, or use pooled() or lim() on the "
                "network."
            )
        if len(mixed := straddlers(peers.groups[known], arms.codes[known])):
            raise DataError(
                f"The arm `{variable.name}` varies within {plural(len(mixed), 'group')}. An arm is "
                "assigned to a whole group: check the column, or pass the right "
                f"{option('group')}."
            )
        order = np.arange(arms.count)
        if variable.is_text:
            # Words have no order of their own, so the lowest arm is the least treated.
            codes = arms.codes[known]
            shares = np.bincount(codes, assigned.treated[known]) / np.bincount(codes)
            order = np.argsort(shares, kind="stable")
        values = arms.levels.to_numpy()[order]
        exposure = Exposure(
            variable.name,
            np.append(np.argsort(order), 0)[arms.codes],
            tuple(Level(f"{variable.name}={label(value)}", value) for value in values),
            dict.fromkeys(peers.distinct_counts, range(arms.count)),
        )
        self._known = arms.codes >= 0
        self.axis, self._exposures = variable.name, Exposures((exposure,), arms.codes < 0)

    def expose(self, treatment: Treatment) -> Exposures:
        return self._exposures

    def describe(self, level: Level, vocabulary: Vocabulary) -> str:
        """Such as "saturation 50%". A value that is no share gets the share that was treated."""
        if percentage := self.percentage(level, vocabulary):
            return f"saturation {percentage}"
        if given := vocabulary.labels.get(level.label):
            return given
        shares, value = self._shares(vocabulary), vocabulary.value(self.axis, level.value)
        if _scale(shares) is None and level in shares:
            state = "offered" if vocabulary.offer else vocabulary.treated
            return f"{value} ({shares[level]:.0%} {state})"
        return value

    def percentage(self, level: Level, vocabulary: Vocabulary) -> str:
        """Such as "50%". It is empty if the level is no share, or the user has labelled it."""
        if vocabulary.labels.get(level.label) or self.axis in vocabulary.labels:
            return ""
        scale = _scale(self._shares(vocabulary))
        return "" if scale is None else percent(float(str(level.value)) / scale)

    def value_name(self, level: Level, vocabulary: Vocabulary) -> str:
        """Such as "Low", to stand where the column is named already."""
        shown = label(level.value)
        return vocabulary.labels.get(level.label) or vocabulary.labels.get(shown, shown)

    def shares_unlike_saturations(self, vocabulary: Vocabulary) -> list[float]:
        """The shares treated in the data, if the levels are saturations and some differ."""
        shares = self._shares(vocabulary)
        if (scale := _scale(shares)) is None:
            return []
        saturations = np.array([level.value for level in shares], dtype=float) / scale
        observed = list(shares.values())
        return [] if np.allclose(saturations, observed, 0, ROUGHLY) else observed

    def define(self, vocabulary: Vocabulary) -> str:
        state = "offered the treatment" if vocabulary.offer or vocabulary.is_offer else "treated"
        return f"Each group was assigned a saturation, which sets how many in it are {state}."

    def _shares(self, vocabulary: Vocabulary) -> dict[Level, float]:
        """The share of units that were treated at each saturation, after any baseline."""
        (exposure,), assigned = self._exposures.parts, vocabulary.offer or vocabulary.treatment
        known = ~assigned.missing & self._known
        if vocabulary.after_baseline is not None:
            known &= vocabulary.after_baseline
        units = np.bincount(exposure.codes[known])
        treated = np.bincount(exposure.codes[known], assigned.treated[known])
        return {exposure.levels[k]: treated[k] / units[k] for k in np.flatnonzero(units)}


def _scale(shares: Mapping[Level, float]) -> int | None:
    """1 if a column's values are saturations, 100 if they are percentages, and None if codes.

    Fractions are saturations whatever share the data show, since a survey may oversample the
    treated. Whole numbers are only if they match those shares.
    """
    if not all(isinstance(level.value, Real) for level in shares):
        return None
    values = np.array([level.value for level in shares], dtype=float)
    if values.min() >= 0 and values.max() <= 1 and (values % 1).any():
        return 1
    matching = (k for k in (1, 100) if np.allclose(values / k, list(shares.values()), 0, ROUGHLY))
    return next(matching, None)
