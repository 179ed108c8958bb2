"""How large things may be. Beyond a limit the work would take minutes, so it is refused at once.

vignettes/performance.md has them in a table.
"""

from __future__ import annotations

from spillreg.core.errors import OptionError, SpillregError

#: Columns in one term, and terms in a formula.
COLUMNS, TERMS = 2000, 1000
#: Categories in one interaction, and operations nested in one piece of code.
CATEGORIES, DEPTH = 10, 200
#: Kinds of peer, and arms of a treatment.
KINDS, ARMS = 100, 100
#: Pairs of peers, for a rule that has to look at each; and pairs in a network's ties or kernel.
PAIRS, STORED_PAIRS = 10**9, 2 * 10**8
#: Pairs within a bandwidth on a map, which are summed without being listed.
SUMMED_PAIRS = 2 * 10**10
#: Units that a kernel connects, for an eigendecomposition.
COMPONENT = 5000
#: Cells of one unit's exposure probabilities, and numbers in the table of all units' probabilities.
STATES, PROBABILITIES = 50_000, 10**8
#: Draws or replications, and the numbers that one simulation holds.
DRAWS, SIMULATED = 10**7, 10**8
#: The size of a group in a design: at all, for the saturated fit's effects, and for a search.
GROUP_SIZE, SATURATED_SIZE, SEARCHED_SIZE = 10**5, 1000, 40
#: Bytes that a compressed file unpacks to.
UNPACKED = 10**9


def require(
    count: float, limit: int, what: str, remedy: str, error: type[SpillregError] = OptionError
) -> None:
    """Raise if `count` exceeds `limit`. `what` describes the count, with {} in its place."""
    if count > limit:
        shown = f"{count:,.0f}" if count < 10**15 else "far too many"
        raise error(f"{what.replace('{}', shown)}, and the limit is {limit:,}. {remedy}")
