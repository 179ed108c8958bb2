"""The terms of a formula, with their arguments and defaults.

A term is written inside the text of a formula, as in `spillreg.fit("Y ~ peers(D)", data)`, and
needs no import. The functions here exist so that `help(spillreg.terms.peers)` and an editor can
show a term's arguments. Calling one is an error, and importing one changes no formula.

For each unit, `S` is its number of treated peers, `n` is its number of peers, and `P` is `S/n`. A
cell is a combination of own treatment and exposure to the peers' treatment. The reference, against
which a spillover is measured, is the cell with the same own treatment and no treated peers.

An argument of the type "column" is a column's name, bare or in quotes, or an expression on columns
such as `arm == "cash"`. A formula has one treatment, so `group`, `control` and `instrument` hold
for all of its terms and need to be given only once.
"""

# The parser takes each term's arguments from its signature here: see formula/calls.py.

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NoReturn

from spillreg.core.errors import FormulaError

__all__ = [
    "center",
    "index",
    "lag",
    "lim",
    "peer_mean",
    "peer_sum",
    "peers",
    "pooled",
    "saturation",
]


def peers(
    treatment: Any,
    *,
    rule: str | Callable[[Any], Hashable] = "exchangeable",
    additive: bool = False,
    by: Any = None,
    distance: Any = None,
    rings: float | Sequence[float] | None = None,
    order: Any = None,
    k: int | None = None,
    group: Any = None,
    control: Hashable = None,
    instrument: Any = None,
) -> NoReturn:
    """Direct and spillover effects that are saturated in a treatment rule (an exposure mapping).

    The term adds own treatment and an indicator for each observed cell but the references. `D` is
    the direct effect on a unit with no treated peers. `spill[D=0,S=2]` is the effect of two treated
    peers, against none, on an untreated unit. No functional form is assumed.

    Parameters
    ----------
    treatment : column
        The treatment. It is binary (0/1, true/false, yes/no or treated/control) unless `control` is
        given.
    rule : str or callable, default "exchangeable"
        What matters about the peers' treatments.

        - "exchangeable": the number of treated peers.
        - "share": the exact fraction of the peers who are treated.
        - "stratified": the number treated of each kind of peer, from `by` or `rings`.
        - "ordered": the whole vector of the peers' treatments, sorted by `distance` and `order`.
        - "none": nothing. That is the assumption of no interference (SUTVA), fitted on the same
          rows as the other rules.
        - A function: its value. It takes that sorted vector as a numpy array and returns a hashable
          value. Its value on a vector of zeros is the reference.
    additive : bool, default False
        Give each kind of peer, or each arm, its own block of indicators, in place of a cell for
        each combination. It needs the rule "stratified", or else several arms and the rule
        "exchangeable" or "share".
    by : column or list of columns, optional
        Under "stratified", the traits that define the kinds of peer. There may be up to 100 kinds.
    distance : column or list of columns, optional
        Coordinates between which the Euclidean distance is taken, for `rings` or for sorting the
        peers, nearest first. Under `spillreg.nearby`, its own distance is the default.
    rings : float or list of float, optional
        Under "stratified", the rising outer edges of bands of distance, which are then the kinds of
        peer. A band includes its outer edge, and any peers beyond the last form one more. On an
        edge list, the edges are numbers of steps.
    order : column or list of columns, optional
        Under "ordered" or a function, the keys by which the peers are sorted in ascending order,
        after any distance. Write `order=-age` for descending order. Remaining ties are broken by
        row order, with a warning if a cell depends on them.
    k : int, optional
        Under "ordered" or a function, use only the first `k` peers. By default, all are used.
    group : column or list of columns, optional
        The columns that say which units are peers, in place of `group` in `spillreg.fit`.
    control : str or number, optional
        The untreated value of a treatment that has several arms.
    instrument : column, optional
        The randomized offer, under non-compliance. `treatment` is then take-up, and the fit is
        two-stage least squares with the same term of the offer as the instruments.

    See Also
    --------
    pooled : Fewer cells, when some are thin.
    lim : One slope in the share of treated peers.

    References
    ----------
    Vazquez-Bare (2023), "Identification and Estimation of Spillover Effects in Randomized
    Experiments", Journal of Econometrics 237(1), 105237.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> list(spillreg.fit("Y ~ peers(D)", data).params.index)
    ['Intercept', 'D', 'spill[D=0,S=1]', 'spill[D=0,S=2]', 'spill[D=1,S=1]', 'spill[D=1,S=2]']
    >>> nearest = spillreg.fit('Y ~ peers(D, rule="ordered", distance=age, k=1)', data)
    >>> list(nearest.params.index)
    ['Intercept', 'D', 'spill[D=0,peers=1]', 'spill[D=1,peers=1]']
    """
    raise _outside_a_formula("peers", "Y ~ peers(D)")


def pooled(
    *bins: Any,
    treatment: Any = None,
    group: Any = None,
    control: Hashable = None,
    instrument: Any = None,
) -> NoReturn:
    """Spillover effects that are pooled over bins of the number or the share of treated peers.

    The term adds own treatment and, for each own treatment, an indicator for each bin. Units in no
    bin are the reference. A coefficient such as `spill[D=0,S>0]` is an average of the spillover
    effects in its bin, with weights that depend on the assignment mechanism.

    Parameters
    ----------
    *bins : condition
        One or more conditions on `S`, `n`, `P` and constants, such as `S>0` or `0<P<=0.5`. They
        must not overlap. `S`, `n` and `P` are always computed, even if the data has such columns.
    treatment : column, optional
        The treatment, which may also stand before the bins, as in `pooled(won, S>0)`. By default,
        it is that of another term in the formula, or else the column `D`.
    group : column or list of columns, optional
        The columns that say which units are peers, in place of `group` in `spillreg.fit`.
    control : str or number, optional
        The untreated value of a treatment that has several arms. `S` then counts the peers in any
        other arm.
    instrument : column, optional
        The randomized offer, under non-compliance. `treatment` is then take-up, and the fit is
        two-stage least squares.

    See Also
    --------
    peers : A cell for each number of treated peers.

    References
    ----------
    Vazquez-Bare (2023), "Identification and Estimation of Spillover Effects in Randomized
    Experiments", Journal of Econometrics 237(1), 105237.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> list(spillreg.fit("Y ~ pooled(S>0)", data).params.index)
    ['Intercept', 'D', 'spill[D=0,S>0]', 'spill[D=1,S>0]']
    """
    raise _outside_a_formula("pooled", "Y ~ pooled(S>0)")


def lim(
    treatment: Any,
    *,
    interact: bool = False,
    denominator: Any = "peers",
    by: Any = None,
    distance: Any = None,
    rings: float | Sequence[float] | None = None,
    weight: Any = None,
    dose: bool = False,
    group: Any = None,
    control: Hashable = None,
    instrument: Any = None,
) -> NoReturn:
    """The reduced-form linear-in-means (LIM) model: a slope in the share of treated peers.

    The term adds own treatment and `peer_share`, the leave-one-out mean of the treatment. The slope
    is a causal effect only if spillovers are linear. Otherwise it is a weighted sum of the
    spillover effects, in which some weights are negative; `spillreg.decompose` shows them.

    Parameters
    ----------
    treatment : column
        The treatment. It is binary unless `control` or `dose` is given.
    interact : bool, default False
        Give the treated and the untreated their own slopes. It does not go with `dose`.
    denominator : str, float or column, default "peers"
        What the number of treated peers is divided by. "peers" is the number of peers, and "group"
        also counts the unit itself. "none" gives the number itself, named `peer_count`. A positive
        number or a column, such as the population, is used as it is; a row on which the column is
        missing is excluded.
    by : column or list of columns, optional
        Give a slope to each kind of peer that these traits define. A kind's share is among the
        peers of that kind, and is zero if there are none. It does not go with `rings`.
    distance : column or list of columns, optional
        Coordinates between which the Euclidean distance is taken, for `rings`. Under
        `spillreg.nearby`, its own distance is the default.
    rings : float or list of float, optional
        Give a slope to each band of distance. These are the bands' rising outer edges. A band
        includes its outer edge, and any peers beyond the last form one more. On an edge list they
        are numbers of steps, so `rings=[1, 2]` gives friends and friends of friends.
    weight : column, optional
        How many times each peer counts, in the numerator and in the denominators "peers" and
        "group". It multiplies any weight of the tie. It must be fixed before treatment, and a
        peer's negative or missing weight is an error.
    dose : bool, default False
        The treatment is a continuous amount. The slope is then named `peer_dose`, and is in the
        peers' mean dose, or in their total dose with `denominator="none"`.
    group : column or list of columns, optional
        The columns that say which units are peers, in place of `group` in `spillreg.fit`.
    control : str or number, optional
        The untreated value of a treatment that has several arms. Each other arm gets a slope.
    instrument : column, optional
        The randomized offer, under non-compliance. `treatment` is then take-up, and the fit is
        two-stage least squares.

    See Also
    --------
    peers : Spillover effects without the assumption of linearity.

    Notes
    -----
    Under a declared `assignment`, the regression also controls for each slope's expected value
    under that mechanism (Borusyak and Hull). These controls are not shown.

    References
    ----------
    Vazquez-Bare (2023), "Identification and Estimation of Spillover Effects in Randomized
    Experiments", Journal of Econometrics 237(1), 105237.

    Borusyak and Hull (2023), "Nonrandom Exposure to Exogenous Shocks", Econometrica 91(6),
    2155-2185.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> list(spillreg.fit("Y ~ lim(D, interact=True)", data).params.index)
    ['Intercept', 'D', 'peer_share[D=0]', 'peer_share[D=1]']
    >>> list(spillreg.fit('Y ~ lim(D, by=male, denominator="none")', data).params.index)
    ['Intercept', 'D', 'peer_count(male=0)', 'peer_count(male=1)']
    """
    raise _outside_a_formula("lim", "Y ~ lim(D)")


def saturation(
    treatment: Any,
    arm: Any,
    *,
    group: Any = None,
    control: Hashable = None,
    instrument: Any = None,
) -> NoReturn:
    """The effects in a randomized saturation (two-stage, or partial population) design.

    The term adds an indicator for each observed combination of own treatment and the group's
    saturation. Each coefficient is the difference from the untreated units at the lowest
    saturation, so there is no separate coefficient of own treatment. It needs groups, and is
    refused on a network.

    Parameters
    ----------
    treatment : column
        The treatment. It is binary unless `control` is given.
    arm : column
        The saturation to which the unit's group was assigned, which must be constant within groups.
        Numbers and categoricals keep their order, and words are ordered by their share treated.
    group : column or list of columns, optional
        The columns that say which units are peers, in place of `group` in `spillreg.fit`.
    control : str or number, optional
        The untreated value of a treatment that has several arms.
    instrument : column, optional
        The randomized offer, under non-compliance. `treatment` is then take-up, and the fit is
        two-stage least squares.

    See Also
    --------
    spillreg.design.partial_population : Plan such an experiment.

    References
    ----------
    Hudgens and Halloran (2008), "Toward Causal Inference with Interference", Journal of the
    American Statistical Association 103(482), 832-842.

    Baird, Bohren, McIntosh and Özler (2018), "Optimal Design of Experiments in the Presence of
    Interference", Review of Economics and Statistics 100(5), 844-860.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(size=4, seed=0)
    >>> plan = spillreg.design.partial_population(4, [0, 0.5])
    >>> data[["D", "arm"]] = plan.assign(data, seed=1, arms=True)
    >>> list(spillreg.fit("Y ~ saturation(D, arm)", data).params.index)
    ['Intercept', 'cell[D=0,arm=0.5]', 'cell[D=1,arm=0.5]']
    """
    raise _outside_a_formula("saturation", "Y ~ saturation(D, arm)")


def peer_mean(
    x: Any,
    *,
    weight: Any = None,
    by: Any = None,
    distance: Any = None,
    rings: float | Sequence[float] | None = None,
    missing: str | None = None,
    group: Any = None,
) -> NoReturn:
    """The leave-one-out mean of a covariate over a unit's peers, for a contextual effect.

    For a unit with no peers of some kind, that kind's mean is zero, and the controls for size
    include an indicator of such rows. A term with one column may also be the outcome, or stand
    inside other code, as in `log(peer_mean(age))`; a mean over no peers is then missing.

    Parameters
    ----------
    x : column
        The covariate. The fit's outcome is refused, because of the reflection problem. So is the
        treatment under a declared `assignment`: use `lim` for it.
    weight : column, optional
        How many times each peer counts. It multiplies any weight of the tie.
    by : column or list of columns, optional
        Give a column to each kind of peer that these traits define. It does not go with `rings`.
    distance : column or list of columns, optional
        Coordinates between which the Euclidean distance is taken, for `rings`. Under
        `spillreg.nearby`, its own distance is the default.
    rings : float or list of float, optional
        Give a column to each band of distance, or of steps on an edge list, as in `lim`.
    missing : {"exclude", "skip"}, optional
        What to do if a peer's value is missing. "exclude" makes the mean missing, and "skip" uses
        the peers who have a value. The default is "exclude", with a warning if that excludes over
        5% of the rows.
    group : column or list of columns, optional
        The columns that say which units are peers, in place of `group` in `spillreg.fit`.

    References
    ----------
    Manski (1993), "Identification of Endogenous Social Effects: The Reflection Problem", Review of
    Economic Studies 60(3), 531-542.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> list(spillreg.fit("Y ~ lim(D) + age + peer_mean(age)", data).params.index)
    ['Intercept', 'D', 'peer_share', 'age', 'peer_mean(age)']
    """
    raise _outside_a_formula("peer_mean", "Y ~ lim(D) + age + peer_mean(age)")


def peer_sum(
    x: Any,
    *,
    weight: Any = None,
    by: Any = None,
    distance: Any = None,
    rings: float | Sequence[float] | None = None,
    missing: str | None = None,
    group: Any = None,
) -> NoReturn:
    """The sum of a covariate over a unit's peers, without the unit itself.

    A sum over no peers is zero. A term with one column may also be the outcome, or stand inside
    other code.

    Parameters
    ----------
    x : column
        The covariate. The fit's outcome is refused, because of the reflection problem. So is the
        treatment under a declared `assignment`: use `lim` with `denominator="none"` for it.
    weight : column, optional
        How many times each peer counts. It multiplies any weight of the tie.
    by : column or list of columns, optional
        Give a column to each kind of peer that these traits define. It does not go with `rings`.
    distance : column or list of columns, optional
        Coordinates between which the Euclidean distance is taken, for `rings`. Under
        `spillreg.nearby`, its own distance is the default.
    rings : float or list of float, optional
        Give a column to each band of distance, or of steps on an edge list, as in `lim`.
    missing : {"exclude", "skip"}, optional
        What to do if a peer's value is missing. "exclude" makes the sum missing, and "skip" uses
        the peers who have a value. The default is "exclude", with a warning if that excludes over
        5% of the rows.
    group : column or list of columns, optional
        The columns that say which units are peers, in place of `group` in `spillreg.fit`.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> list(spillreg.fit("Y ~ lim(D) + male + peer_sum(male)", data).params.index)
    ['Intercept', 'D', 'peer_share', 'male', 'peer_sum(male)']
    """
    raise _outside_a_formula("peer_sum", "Y ~ lim(D) + male + peer_sum(male)")


def lag(x: Any, offset: int = 1) -> NoReturn:
    """A unit's own value in an earlier period of a panel.

    The fit needs `unit` and `time`. Without them, `lag` is formulaic's function, which takes the
    value in the row above, even if that row is another unit's.

    Parameters
    ----------
    x : column
        The variable. The result is missing if the unit has no row in the earlier period.
    offset : int, default 1
        How many periods to go back, counted among the distinct times in the data. A negative number
        gives a lead. It may also be written `periods`, `n` or `k`, as in pandas and R.

    Examples
    --------
    >>> import spillreg
    >>> panel = {"id": [1, 1, 2, 2], "year": [2020, 2024, 2024, 2020], "x": [1, 2, 4, 3]}
    >>> spillreg.model_matrix("lag(x)", panel, unit="id", time="year")["lag(x)"].to_dict()
    {1: 1.0, 2: 3.0}
    """
    raise _outside_a_formula("lag", "Y ~ lim(D) + lag(Y)")


def center(x: Any, *, sample: bool = False) -> NoReturn:
    """A covariate less its mean, for regression adjustment.

    Parameters
    ----------
    x : column
        The covariate.
    sample : bool, default False
        By default, the mean is over every row on which `x` is known, including rows that are later
        excluded. With True, it is the weighted mean over the regression's rows, so that
        `D * center(x, sample=True)` is Lin's estimator. The term cannot then stand inside other
        code.

    References
    ----------
    Lin (2013), "Agnostic Notes on Regression Adjustments to Experimental Data: Reexamining
    Freedman's Critique", Annals of Applied Statistics 7(1), 295-318.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> list(spillreg.fit("Y ~ D * center(age, sample=True)", data).params.index)
    ['Intercept', 'D', 'center(age, sample=True)', 'D:center(age, sample=True)']
    """
    raise _outside_a_formula("center", "Y ~ D * center(age, sample=True)")


def index(*components: Any, method: str = "mean") -> NoReturn:
    """Several outcomes as one, in standard deviations: `index(a, -b, c) ~ peers(D)`.

    Each component is standardized over all the rows that `subset` keeps, without weights. A row's
    index is the mean of the components that it has, standardized again. In a panel, each period
    has its own means, and all share one standard deviation. An index of baseline variables may be
    a covariate.

    Parameters
    ----------
    *components : column
        The outcomes. Put a minus sign before one of which less is better. None may be constant.
    method : {"mean", "anderson"}, default "mean"
        "anderson" weights each component by its row sum in the inverse of the correlation matrix,
        on the rows that have every component. If a weight is negative, the index is missing on the
        other rows, with a warning.

    References
    ----------
    Anderson (2008), "Multiple Inference and Gender Differences in the Effects of Early
    Intervention", Journal of the American Statistical Association 103(484), 1481-1495.

    Examples
    --------
    >>> import spillreg
    >>> data = {"score": [1, 2, 3], "absences": [9, 6, 3], "x": [0, 1, 3]}
    >>> spillreg.model_matrix("index(score, -absences) ~ x", data).lhs.iloc[:, 0].tolist()
    [-1.0, 0.0, 1.0]
    """
    raise _outside_a_formula("index", "index(Y, -age) ~ peers(D)")


def _outside_a_formula(name: str, example: str) -> FormulaError:
    return FormulaError(
        f"`{name}` is a term of a formula, and cannot be called as a function. Write it under its "
        f'own name inside the text of the formula, as in spillreg.fit("{example}", data). For its '
        "columns as a table, pass the formula to spillreg.model_matrix."
    )
