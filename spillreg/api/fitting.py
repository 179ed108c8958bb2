"""The two entry points that take a formula: `fit` and `model_matrix`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from formulaic import ModelMatrices

from spillreg.api.caller import caller_names, explains_keywords
from spillreg.api.fit import Fit
from spillreg.assignment.declaration import Randomized
from spillreg.checks.advice.adviser import checked
from spillreg.checks.run import Checks
from spillreg.checks.table import MATRIX_CHECKS
from spillreg.core.errors import FormulaError
from spillreg.core.options import choice
from spillreg.data.frames import to_source
from spillreg.data.source import Names
from spillreg.estimation.call import FitCall
from spillreg.estimation.identification import warn_of_collinearity
from spillreg.estimation.least_squares.projection import project
from spillreg.estimation.least_squares.regressors import Regressors
from spillreg.estimation.options import Options
from spillreg.exposure.peers.ties import Relation
from spillreg.formula.columns import Column
from spillreg.formula.compatibility import check_exposures
from spillreg.formula.internals import Term
from spillreg.formula.materializer import SpilloverMaterializer
from spillreg.formula.parser import parse, require_text
from spillreg.formula.selection import exclusions, select
from spillreg.formula.size_controls import MODES, size_controls
from spillreg.formula.spillover import TermCells
from spillreg.formula.workspace import evaluate

Vcov = Literal["CR1", "CR2", "HC1", "HC2", "iid", "HAC", "HAC0", "HAC+"]
SizeMode = Literal["additive", "separate", "ignore"]
Engine = Literal["auto", "moments", "linearmodels"]


@explains_keywords
def fit(
    formula: str,
    data: Any,
    *,
    group: Names | None = None,
    network: Relation | None = None,
    unit: Names | None = None,
    time: Names | None = None,
    assignment: Randomized | None = None,
    adjust: bool = False,
    cluster: Names | None = None,
    vcov: Vcov | None = None,
    bandwidth: float | None = None,
    kernel: Literal["uniform", "bartlett"] | None = None,
    sizes: SizeMode = "additive",
    isolates: Literal["drop", "keep"] = "drop",
    subset: Any = None,
    weights: Any = None,
    family: Literal["linear", "poisson", "logit", "probit"] = "linear",
    offset: Any = None,
    engine: Engine = "auto",
    context: Mapping[str, Any] | None = None,
) -> Fit:
    """Estimate direct and spillover effects, by least squares or under another `family`.

    Exposure is computed from every row of `data`, and rows are excluded only afterwards. So a unit
    with a missing outcome, or outside `subset`, still counts as a peer: pass the whole roster.

    Parameters
    ----------
    formula : str
        An R-style formula such as `"Y ~ peers(D) + age | school"`. It takes formulaic's syntax and
        the terms in `spillreg.terms`. What follows a bar is absorbed as fixed effects; without a
        bar, a bare `C(x)` is. A formula runs Python code, so never take one from a source that you
        do not trust.
    data : DataFrame, dict or path
        A pandas, polars or pyarrow table, a dict of columns, or the path of a file that `read` can
        open. It has a row for each unit, or for each unit and period.
    group : str or list of str, optional
        The column, or columns, that say which units are peers. Without `network`, the default is
        the one column named household, household_id, hh, hh_id, hhid, group or group_id, in any
        letter case.
    network : Network or Nearby, optional
        Who the peers are if they do not come in groups: the result of `network`, for a social
        network, or of `nearby`, for spatial spillovers.
    unit : str or list of str, optional
        The column of the units' ids, by which an edge list is matched to the data. An id that
        repeats within a group, at one time, is an error.
    time : str or list of str, optional
        The column of periods in a panel. A unit's peers are then those of the same period.
    assignment : Declaration, optional
        The assignment mechanism, from `randomized`. A term with cells then gets inverse-probability
        weights (IPW), from each unit's exposure probability, or generalized propensity score. `lim`
        gets controls for its expected exposure. By default, all units are assumed to have had the
        same assignment probability.
    adjust : bool, default False
        Under `assignment`, interact own treatment with the centered quantities that drive the
        exposure probabilities. This regression adjustment keeps the estimand, and reduces the bias
        that very uneven weights cause.
    cluster : str or list of str, optional
        The clusters of the standard errors. By default, they are the declared clusters if those are
        coarser than the groups, and otherwise the groups. `"school + team"` is multiway clustering,
        and a list makes a cluster of each combination of its columns.
        Clusters must not split the groups.
    vcov : {"CR1", "CR2", "HC1", "HC2", "iid", "HAC", "HAC0", "HAC+"}, optional
        The kind of standard error. The default is "CR1", or "HAC" with a `network` and no
        `cluster`. It is also "HAC" if the groups cross the declared clusters and few independent
        sets of them remain.

        - "CR1" is cluster-robust, with G - 1 degrees of freedom for G clusters.
        - "CR2" is Bell and McCaffrey's bias-reduced version, with Satterthwaite's degrees of
          freedom. Use it when a cell has few clusters.
        - "HC1" and "HC2" are heteroskedasticity-robust, and "iid" is classical. They take the units
          as independent.
        - "HAC0" is Conley's spatial or network estimator, and "HAC" adds a small-sample correction
          to it. "HAC+" makes its kernel positive semidefinite. To ask for any of the three, the fit
          needs `network`.
    bandwidth : float, optional
        How far the errors on a `network` are correlated. On an edge list, the default is two steps,
        or twice the outer ring. Under `nearby`, it is twice the radius.
    kernel : {"uniform", "bartlett"}, optional
        The weight of a pair of units within the bandwidth. The default, "uniform", is one. Under
        `nearby`, "bartlett" makes it fall linearly with their distance.
    sizes : {"additive", "separate", "ignore"}, default "additive"
        How to control for a unit's number of peers, in all and of each kind, which was not
        randomized. "additive" absorbs it as a fixed effect. "separate" also gives each size its own
        direct and spillover effects, and "ignore" does neither. For a `lim` with weights or a
        `denominator` column, "additive" controls instead for the value that each column would take
        if every peer who could be treated were.
    isolates : {"drop", "keep"}, default "drop"
        Whether units without peers are excluded, or are kept as units with no treated peers. Under
        `assignment`, a term with cells refuses "keep".
    subset : str or array_like of bool, optional
        The rows to fit on: a condition such as `"age >= 12"`, or a mask. A row on which it is
        missing is excluded.
    weights : str or array_like, optional
        Analytic weights, as a column's name or a vector. They multiply any inverse-probability
        weights. In a `saturation` fit, "equal_groups" gives each group the same weight.
    family : {"linear", "poisson", "logit", "probit"}, default "linear"
        The model of the outcome's mean. "poisson" takes any outcome that is not negative, and its
        coefficients are logs of ratios, such as risk ratios. "logit" and "probit" take one from 0
        to 1. Standard errors are sandwiches, so they do not rely on the family's variance.
        `Fit.effects` gives differences, ratios or efficacies.
    offset : str or array_like, optional
        Under a `family`, what enters the linear predictor with a coefficient of one: a column, or
        code such as `"log(days)"`.
    engine : {"auto", "linearmodels", "moments"}, default "auto"
        What solves the least squares. The results are the same up to rounding. "auto" takes
        "moments", which is faster on large samples, above 10,000 rows.
    context : mapping, optional
        Names that the formula and `subset` may use beside the data's columns. By default, they are
        the caller's variables.

    Returns
    -------
    Fit
        The estimates, with methods for tests, policy effects, tables and figures. Print it for a
        summary.

    Raises
    ------
    SpillregError
        If the formula, the data or an option cannot be used. The message names the cause and a
        remedy.

    Warns
    -----
    SpillregWarning
        If something could make a spillover appear where there is none, such as strata that were not
        declared or attrition that follows exposure. `spillreg.warnings` has the classes.

    See Also
    --------
    fit_each : The same model for several outcomes.
    model_matrix : The regressors, for another estimator.

    References
    ----------
    Vazquez-Bare (2023), "Identification and Estimation of Spillover Effects in Randomized
    Experiments", Journal of Econometrics 237(1), 105237.

    Aronow and Samii (2017), "Estimating Average Causal Effects under General Interference, with
    Application to a Social Network Experiment", Annals of Applied Statistics 11(4), 1912-1947.

    Bell and McCaffrey (2002), "Bias Reduction in Standard Errors for Linear Regression with
    Multi-Stage Samples", Survey Methodology 28(2), 169-181.

    Conley (1999), "GMM Estimation with Cross Sectional Dependence", Journal of Econometrics 92(1),
    1-45.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> result = spillreg.fit("Y ~ pooled(S>0) | school", data, group="household")
    >>> result.params.round(2).to_dict()
    {'Intercept': 0.7, 'D': 0.15, 'spill[D=0,S>0]': 0.14, 'spill[D=1,S>0]': -0.03}

    In this experiment, treatment was randomized within districts, with different probabilities:

    >>> survey = spillreg.datasets.stratified(seed=0)
    >>> plan = spillreg.randomized(strata="district")
    >>> result = spillreg.fit("Y ~ peers(D) + before", survey, assignment=plan)
    >>> result.left_out
    {'a missing outcome': 134}
    """
    names = caller_names(context)
    options = Options(
        group=group,
        network=network,
        unit=unit,
        time=time,
        assignment=assignment,
        adjust=adjust,
        cluster=cluster,
        vcov=vcov,
        bandwidth=bandwidth,
        kernel=kernel,
        sizes=sizes,
        isolates=isolates,
        subset=subset,
        weights=weights,
        family=family,
        offset=offset,
        engine=engine,
    )
    fits = checked(FitCall.of(formula, data, names, options))
    (estimate,) = fits.estimates.values()
    return Fit(estimate, fits.checks.remarks(estimate), fits.warnings)


@explains_keywords
def model_matrix(
    formula: str,
    data: Any,
    *,
    group: Names | None = None,
    network: Relation | None = None,
    unit: Names | None = None,
    time: Names | None = None,
    sizes: SizeMode = "additive",
    isolates: Literal["drop", "keep"] = "drop",
    context: Mapping[str, Any] | None = None,
) -> Any:
    """Build the outcome and the design matrix, for any other estimator.

    The rows and the model are those of `fit` without a declared assignment, but nothing is
    absorbed: fixed effects, and the controls for group size, are columns. A formula with
    `instrument` is refused.

    Parameters
    ----------
    formula : str
        A formula, as for `fit`. Its left side may be left out.
    data : DataFrame, dict or path
        The whole roster, in any form that `fit` takes.
    group : str or list of str, optional
        The column, or columns, that say which units are peers. By default, it is found by its name,
        as in `fit`.
    network : Network or Nearby, optional
        Who the peers are if they do not come in groups: the result of `network` or `nearby`.
    unit : str or list of str, optional
        The column of the units' ids.
    time : str or list of str, optional
        The column of periods in a panel.
    sizes : {"additive", "separate", "ignore"}, default "additive"
        How to control for a unit's number of peers, as in `fit`.
    isolates : {"drop", "keep"}, default "drop"
        Whether units without peers are excluded, or are kept as units with no treated peers.
    context : mapping, optional
        Names that the formula may use beside the data's columns. By default, they are the caller's
        variables.

    Returns
    -------
    formulaic.ModelMatrices or formulaic.ModelMatrix
        The pair `(y, X)`, or `X` alone if the formula has no outcome. Each acts as a pandas frame,
        and has the data's index on the rows that were kept.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> y, X = spillreg.model_matrix("Y ~ lim(D)", data)
    >>> list(X.columns)
    ['Intercept', 'D', 'peer_share']
    """
    names = caller_names(context)
    choice(sizes, "sizes", MODES)
    require_text(formula)
    source = to_source(data)
    parsed = parse(formula, source.columns)
    options = Options(group=group, network=network, unit=unit, time=time, isolates=isolates)
    keep_isolates = options.keeps_isolates()
    workspace = evaluate(
        parsed.factors, source, names, options.layout(), keep_isolates=keep_isolates
    )
    check_exposures(workspace, None)
    outcomes = {factor: workspace.outcome(factor) for factor in parsed.outcomes}
    if workspace.treatments:
        workspace.treatments.require_variation()
        if workspace.treatments.offer:
            raise FormulaError(
                "A model matrix has no place for instruments. Build one with the take-up and one "
                "with the offer as the treatment."
            )
    Checks(MATRIX_CHECKS, has_summary=False).roster(parsed, workspace, options)
    selection = select(exclusions(workspace, next(iter(outcomes.values()), None)), len(source))
    workspace.warn(selection.rows)
    controls = size_controls(workspace, selection.rows, sizes, terms=parsed.terms)
    terms = [*parsed.terms, *(Term([f]) for f in (*parsed.absorbed.values(), *controls.factors()))]
    terms += controls.interactions

    state = workspace.evaluator.state
    materializer = SpilloverMaterializer(
        source, layout=workspace.roster.layout, sizes=sizes, keep_isolates=keep_isolates
    )
    cells = materializer.prepare(workspace, selection.rows, controls)
    spec = materializer.new_spec(dict.fromkeys(terms), state)
    _warn_if_collinear(materializer.expand(spec, selection.rows)[0], selection.height, cells)
    right = materializer.frame(spec, selection, source.index)
    if not outcomes:
        return right
    materializer.register_outcome(*outcomes.popitem(), workspace)
    spec = materializer.new_spec([Term(parsed.outcomes)], state)
    return ModelMatrices(lhs=materializer.frame(spec, selection, source.index), rhs=right)


def _warn_if_collinear(columns: list[Column], height: int, terms: Sequence[TermCells]) -> None:
    """Another estimator would resolve a collinearity silently, against some other reference."""
    if columns:
        regressors = Regressors.of(columns, height)
        warn_of_collinearity(regressors, project(regressors, [], None), terms)
