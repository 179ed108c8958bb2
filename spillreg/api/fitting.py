"""The two entry points that take a formula: `fit` and `model_matrix`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from formulaic import ModelMatrices
from formulaic.utils.context import capture_context

from spillreg.api.fit import Fit
from spillreg.api.pipeline import Request, run
from spillreg.assignment.declaration import Randomized
from spillreg.core import options
from spillreg.core.errors import FormulaError
from spillreg.data.frames import to_source
from spillreg.data.source import Names
from spillreg.estimation.identification import warn_of_collinearity
from spillreg.estimation.projection import project
from spillreg.estimation.regressors import Regressors
from spillreg.exposure.ties import Relation
from spillreg.formula.columns import Column
from spillreg.formula.compatibility import check_exposures
from spillreg.formula.internals import Term
from spillreg.formula.materializer import SpilloverMaterializer
from spillreg.formula.parser import parse, require_text
from spillreg.formula.selection import exclusions, select
from spillreg.formula.size_controls import MODES, size_controls
from spillreg.formula.spillover import TermCells
from spillreg.formula.workspace import evaluate
from spillreg.inference.checks import roster_checks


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
    vcov: str | None = None,
    bandwidth: float | None = None,
    kernel: str | None = None,
    sizes: str = "additive",
    isolates: str = "drop",
    subset: Any = None,
    weights: Any = None,
    engine: str = "auto",
    context: Mapping[str, Any] | None = None,
) -> Fit:
    """Estimate direct and spillover effects by least squares.

    Exposure is computed from every row of `data`. Rows are excluded only afterwards, so a
    unit with a missing outcome, or outside `subset`, still counts as a peer.

    Parameters
    ----------
    formula
        A formulaic formula, with the terms `peers`, `pooled`, `lim`, `saturation`, `peer_mean`
        and `peer_sum`. A bare `C(x)`, or what follows a bar, is absorbed. A formula runs Python
        code: never take one from a source that you do not trust.
    data
        A pandas, polars or pyarrow table, or the path of a file that `read` can open.
    group
        The column, or columns, that say which units are peers. By default, the one column named
        household, household_id, hh, hh_id, hhid, group or group_id, in any letter case.
    network
        Or who the peers are, from `network` or `nearby`.
    unit
        The unit's id. One that repeats within a group, at one time, is an error.
    time
        For long data: a unit's peers are those at the same time.
    assignment
        How the treatment was drawn, from `randomized`. The weights of cells, the controls of `lim`
        and the default errors then follow from it.
    adjust
        Under `assignment`, interact own treatment with what drives the exposure probabilities.
        That keeps the estimand, and removes most of the bias that very uneven weights cause.
    cluster
        Clusters that are coarser than the groups. By default, the declared clusters, or else the
        groups. "school + team" is multiway clustering, and a list means each combination of its
        columns.
    vcov
        "CR1" or "CR2" (clustered), "HC1" or "HC2" (robust), "iid", or with a network "HAC", "HAC0"
        or "HAC+". By default "CR1", or "HAC" with a network and no `cluster`.
    bandwidth, kernel
        How far a network's errors are correlated: by default two steps, or twice the radius.
        "bartlett" tapers a distance, where the default "uniform" does not.
    sizes
        A unit's number of peers, in all and of each kind, was not randomized. "additive" absorbs
        it, "separate" gives each its own direct and spillover effects, and "ignore" does neither.
        For a `lim` with weights or a `denominator` column, "additive" controls instead for the
        value that each column would take if every peer were treated.
    isolates
        Units without peers are excluded by "drop". With "keep" they stay, with no treated peers.
    subset
        A condition such as "age >= 12", or a boolean mask.
    weights
        A column's name or a vector of analytic weights, or "equal_groups" for a `saturation` fit.
    engine
        "linearmodels", "moments", or "auto", which takes the second for large samples.
    context
        Names that the formula may use beside the data's columns. By default, the caller's.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> result = spillreg.fit("Y ~ pooled(S>0) + C(school)", data)
    >>> list(result.params.index)
    ['Intercept', 'D', 'spill[D=0,S>0]', 'spill[D=1,S>0]']
    """
    names = capture_context(1) if context is None else context
    request = Request(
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
        engine=engine,
    )
    (result,) = run(formula, data, names, request).values()
    return Fit(*result)


def model_matrix(
    formula: str,
    data: Any,
    *,
    group: Names | None = None,
    network: Relation | None = None,
    unit: Names | None = None,
    time: Names | None = None,
    sizes: str = "additive",
    isolates: str = "drop",
    context: Mapping[str, Any] | None = None,
) -> Any:
    """Build formulaic's `(y, X)`, for logit and other estimators; `X` alone if there is no `y`.

    The rows and the model are those of `fit`, but nothing is absorbed: fixed effects, and the
    effects of group size, are dummy columns. The arguments are those of `fit`.

    Examples
    --------
    >>> import spillreg
    >>> y, X = spillreg.model_matrix("Y ~ lim(D)", spillreg.datasets.households(seed=0))
    >>> list(X.columns)
    ['Intercept', 'D', 'peer_share']
    """
    names = capture_context(1) if context is None else context
    options.choice(sizes, "sizes", MODES)
    require_text(formula)
    source = to_source(data)
    parsed = parse(formula, source.columns)
    request = Request(group=group, network=network, unit=unit, time=time, isolates=isolates)
    keep_isolates = request.keeps_isolates
    workspace = evaluate(
        parsed.factors, source, names, request.layout(), keep_isolates=keep_isolates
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
    roster_checks.check(parsed, workspace)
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
    """Another estimator would resolve a collinearity silently, against some other baseline."""
    if columns:
        regressors = Regressors.of(columns, height)
        warn_of_collinearity(regressors, project(regressors, [], None), terms)
