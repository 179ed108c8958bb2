"""Named tests of an instrumented fit, which are about the offers unless each coefficient is a LATE.

A coefficient that mixes compliance types is no effect, so a restriction on it is no hypothesis
about effects.
"""

from __future__ import annotations

from collections.abc import Callable

from spillreg.estimation.estimate import Estimate
from spillreg.inference.readings import estimand_of
from spillreg.inference.reduced_form import on_offer
from spillreg.inference.wald import FTest


def named_test(test: Callable[[Estimate], FTest], estimate: Estimate) -> FTest:
    """The test on the fit itself, or else on its intention to treat."""
    if not tests_offers(estimate):
        return test(estimate)
    return about_offers(test(on_offer(estimate)))


def tests_offers(estimate: Estimate) -> bool:
    return estimate.sample.offer is not None and bool(estimand_of(estimate.sample).not_causal)


def about_offers(test: FTest) -> FTest:
    """A test of the intention-to-treat fit, as the instrumented fit reports it."""
    return test._replace(
        hypothesis=f"with the offer as the treatment, {test.hypothesis}",
        note=(
            "With an instrument, this tests the intention to treat, so differences in take-up "
            f"alone can reject it. {test.note}"
        ).rstrip(),
    )
