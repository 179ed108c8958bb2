"""Fit a simulated experiment without its declaration, and then do what its warnings say."""

import functools
import re
from typing import NamedTuple

import numpy as np
from support import caught
from worlds import designs
from worlds.experiments import undeclared

import spillreg


def proposed(message):
    """The declarations that a warning proposes, and then any that need a new column."""
    text = " ".join([*map(str, message.remedies), message.problem])
    calls = re.findall(r"assignment=(spillreg\.randomized\(.*?\))\.", text)
    return [eval(call) for call in calls]


class Undeclared(NamedTuple):
    """What became of one undeclared fit without spillovers."""

    way: str
    #: Whether the design is not among those that the manual says cannot be recognized.
    recognizable: bool
    found: bool
    warned: bool
    #: Whether the call that the warnings propose finds a spillover; None if there is no such call.
    followed: bool | None
    #: The message with which that call was refused.
    refusal: str = ""
    #: Whether the true declaration finds a spillover in the same data.
    declared: bool = False


def follow_the_warnings(seed):
    """Fit a random design undeclared, and then as its warnings say. None if it is refused.

    Of two declarations on offer, the user takes the one that is true: saturations or strata.
    """
    truth = designs.Design(seed)
    case = undeclared(truth, np.random.default_rng(seed))
    options = {"data": case.data, "engine": "moments", **case.options}

    def rejects(result):
        return caught(result.test_no_spillover)[0].pvalue < 0.05

    try:
        result, messages = caught(spillreg.fit, case.formula, **options)
        found = rejects(result)
    except spillreg.SpillregError:
        return None
    by_sex = np.ptp(truth.shares) > 0 and np.array_equal(truth.strata, truth.roster["male"])
    recognizable = not by_sex or "male" in truth.right
    report = functools.partial(Undeclared, truth.way, recognizable, found, bool(messages))
    offers = [declaration for message in messages for declaration in proposed(message)]
    if not offers:
        return report(None)
    true = (d for d in offers if bool(d.saturations) == (truth.way == "saturations"))
    formula = case.formula
    if any("Treatment starts at different times" in message.problem for message in messages):
        formula = f"{formula.partition('|')[0]} | {options['time']}"
    try:
        declared = caught(spillreg.fit, formula, assignment=next(true, offers[0]), **options)[0]
        rejected = rejects(declared)
    except spillreg.SpillregError as error:
        return report(None, str(error))
    options = truth.options | {"adjust": False, "engine": "moments"}
    data = truth.draw(np.random.default_rng(seed))
    try:
        return report(
            rejected, "", rejects(caught(spillreg.fit, truth.formula, data, **options)[0])
        )
    except spillreg.SpillregError:
        return report(rejected)
