"""The exception tree, and helpers that word errors and warnings."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Collection, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from spillreg.core.remedies import Remedy, by_purpose


class Advising(Exception):
    """A warning or an error: a `problem` in words, and the `remedies` that are proposed for it.

    Until they have been tried, its text shows the first remedy for each purpose.
    """

    def __init__(
        self, problem: str = "", remedies: Iterable[Remedy] = (), cause: Hashable = None
    ) -> None:
        self.problem, self.cause, self._pointer = problem, cause, ""
        self.is_tried = False
        remedies = tuple(remedies)
        self.propose(remedies, [str(first) for first, *_ in by_purpose(remedies)])

    def propose(self, remedies: Iterable[Remedy], sentences: Iterable[str]) -> None:
        """Replace the remedies, and the sentences that follow the problem."""
        self.remedies, self._advice = tuple(remedies), tuple(sentences)
        self.args = (" ".join([self.problem, *self._advice]) + self._pointer,)

    def point_at(self, pointer: str) -> None:
        """End the text with lines that show a place in the formula."""
        self._pointer += pointer
        self.propose(self.remedies, self._advice)


class SpillregError(Advising, ValueError):
    """The base class of every error that spillreg raises, and itself a `ValueError`.

    An error is a `FormulaError`, a `DataError`, an `OptionError` or an `IdentificationError`. Its
    message names the cause and a remedy.
    """


class FormulaError(SpillregError):
    """A formula, a contrast or a restriction cannot be parsed or evaluated.

    The error for a column that the data lacks is both a `FormulaError` and a `DataError`.
    """


class DataError(SpillregError):
    """A file or a column cannot be used as it is.

    Examples are a file that is cut short, a treatment that is not binary, and a repeated id.
    """


class ColumnError(FormulaError, DataError):
    """The data has no column of the name in `column`."""

    column = ""


class OptionError(SpillregError):
    """An argument is invalid, or a method does not apply to this fit.

    A computation that would exceed one of spillreg's limits on size usually raises it too.
    """


class IdentificationError(SpillregError):
    """The data or the design cannot identify what was asked for.

    Examples are a policy that needs an empty cell, and a joint test with too few clusters.
    """


class SpillregWarning(Advising, UserWarning):
    """The base class of every warning that spillreg gives, and itself a `UserWarning`.

    Its subclasses are in `spillreg.warnings`. A warning that belongs to none of them, such as one
    about a thin cell, has this class itself.
    """


class RosterWarning(SpillregWarning):
    """The rows do not seem to be the units and groups that the fit takes them for.

    The causes include a panel without `time`, duplicated rows, group ids that restart in each
    village, a missing-value code used as a group, people who share a site, and take-up used as the
    treatment. The message names the option that corrects it.
    """


class AssignmentWarning(SpillregWarning):
    """The treatment does not seem to have been randomized as the fit assumes.

    The data show signs of strata with different assignment probabilities, of cluster randomization
    or of ineligible units, or they contradict the declared mechanism. Each can produce false
    spillovers. Declare the true mechanism with `spillreg.randomized`.
    """


class HeterogeneityWarning(SpillregWarning):
    """The direct effect varies with the number of peers, which the fit can mistake for a spillover.

    Units with more peers tend to have more treated peers. Fit with `sizes="separate"`, or declare
    the assignment mechanism.
    """


class PanelWarning(SpillregWarning):
    """The model of a panel does not suit the timing of the treatment.

    The causes include staggered adoption, a common trend without time effects, and a lagged
    covariate that was measured after treatment began.
    """


class AttritionWarning(SpillregWarning):
    """Whether a unit is in the regression depends on its own or its peers' treatment.

    Missing values or the `subset` follow the treatment, the exposure or the outcome. Or the outcome
    never varies in one place, as if it had not been measured there. Each can bias the effects.
    """


class LostTiesWarning(SpillregWarning):
    """Many of a network's ties were dropped, so exposure is measured with error.

    It is given when `unknown="drop"` removes over 10% of the sample's ties. Add rows for those
    peers, with their treatment and a missing outcome.
    """


class ExclusionBiasWarning(SpillregWarning):
    """A `peer_mean` or `peer_sum` stands in for the unit's own value, which the model omits.

    A unit is not its own peer, so its own value and its peers' are correlated even if groups were
    formed at random. That is exclusion bias. Add the own value as a covariate.
    """


class DegreesOfFreedomWarning(SpillregWarning):
    """A standard error rests on very few degrees of freedom, so its tests are unreliable.

    The usual causes are few clusters, and a radius or a bandwidth that is large for the map.
    """


#: The warnings that one call has given, by cause.
Warned = dict[Hashable, SpillregWarning]

_MUTED = ContextVar("muted", default=False)
_HELD: ContextVar[list[SpillregWarning] | None] = ContextVar("held", default=None)
_GIVEN: ContextVar[Warned | None] = ContextVar("given", default=None)


@contextmanager
def muted() -> Iterator[None]:
    """Silence our warnings in work that repeats the caller's. Other threads are not affected."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


@contextmanager
def held_back() -> Iterator[list[SpillregWarning]]:
    """Collect our warnings, so that the caller can choose among them and say whose they are."""
    held: list[SpillregWarning] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def is_muted() -> bool:
    """Whether warnings are silenced, so that looking for their causes would be wasted."""
    return _MUTED.get()


@contextmanager
def once_per_cause() -> Iterator[Collection[SpillregWarning]]:
    """Give one warning for each cause, in work that is repeated for several outcomes.

    It yields the warnings that are given, in order.
    """
    given: Warned = {}
    token = _GIVEN.set(given)
    try:
        yield given.values()
    finally:
        _GIVEN.reset(token)


def warn(
    message: str,
    category: type[SpillregWarning] = SpillregWarning,
    *,
    remedies: Iterable[Remedy] = (),
    cause: Hashable = None,
) -> None:
    """Give a warning that points at the first caller outside the package.

    Under `once_per_cause`, no message is given twice. One whose numbers vary with the outcome
    needs a `cause`, such as its check. It is then given once for that cause.
    One with `remedies` needs a cause too, by which their trial sees whether it comes back.
    """
    give(category(message, remedies, cause))


def give(warning: SpillregWarning) -> None:
    """`warn`, for a warning that has already been made."""
    if _MUTED.get():
        return
    if (given := _GIVEN.get()) is not None:
        key = str(warning) if warning.cause is None else warning.cause
        if key in given:
            return
        given[key] = warning
    if (held := _HELD.get()) is not None:
        held.append(warning)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    inside = ("spillreg", "formulaic", "functools", "contextlib")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in inside:
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def suggest(word: object, options: Iterable[object]) -> str:
    """A sentence that proposes the nearest option, with a leading space, or nothing."""
    known = {str(option).casefold(): str(option) for option in options}
    nearest = difflib.get_close_matches(str(word).casefold(), known, n=1)
    return f" Did you mean `{known[nearest[0]]}`?" if nearest else ""


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Join items with commas, cutting a long list short."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def plural(count: int, noun: str) -> str:
    """A count with its noun, such as "1 group" or "1,200 groups"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
