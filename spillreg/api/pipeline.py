"""From a formula, data and options to estimates: the steps that every kind of fit shares."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from spillreg.assignment.declaration import Randomized
from spillreg.checks.run import Checks
from spillreg.core import options
from spillreg.core.codes import FloatArray, take
from spillreg.core.errors import FormulaError, OptionError, once_per_cause, warn
from spillreg.data.frames import to_source
from spillreg.data.source import Names, Source, column_names
from spillreg.data.variable import finite
from spillreg.estimation import precision, unsafe_choices
from spillreg.estimation.covariances import COVARIANCES, Covariance, Multiway
from spillreg.estimation.estimate import Estimate, Outcome, estimate, solve
from spillreg.estimation.instruments import prepare
from spillreg.estimation.least_squares.engines import ENGINES
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample.options import Choices
from spillreg.estimation.sample.sampler import Sampler
from spillreg.exposure.peers.ties import Relation
from spillreg.exposure.roster import Layout
from spillreg.formula import balance_sides
from spillreg.formula.compatibility import check_exposures
from spillreg.formula.grouping import Grouped
from spillreg.formula.internals import INTERCEPT, Factor
from spillreg.formula.parser import Parsed, parse, require_text
from spillreg.formula.size_controls import MODES
from spillreg.formula.workspace import Workspace, evaluate
from spillreg.inference.effects import compliers


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """The options of `fit`, as they were given."""

    group: Names | None = None
    network: Relation | None = None
    unit: Names | None = None
    time: Names | None = None
    assignment: Randomized | None = None
    adjust: bool = False
    cluster: Names | None = None
    vcov: str | None = None
    bandwidth: float | None = None
    kernel: str | None = None
    sizes: str = "additive"
    isolates: str = "drop"
    subset: Any = None
    weights: Any = None
    engine: str = "auto"

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Request:
        options.require_known(given, [field.name for field in fields(cls)], "A fit")
        return cls(**given)

    def layout(self) -> Layout:
        if not isinstance(self.network, Relation | None):
            raise OptionError(
                "`network` takes spillreg.network(ties, ...) or spillreg.nearby(radius, ...)."
            )
        group, unit, time = (
            column_names(getattr(self, name), name) for name in ("group", "unit", "time")
        )
        return Layout(group, unit, time, self.network)

    @property
    def keeps_isolates(self) -> bool:
        return options.choice(self.isolates, "isolates", ("drop", "keep")) == "keep"

    def clusterings(self, source: Source) -> list[tuple[str, ...]]:
        """The columns of each dimension of clustering."""
        names = column_names(self.cluster, "cluster")
        if len(names) == 1 and "+" in names[0] and names[0] not in source:
            parts = dict.fromkeys(part.strip(" `~") for part in names[0].split("+"))
            return [
                (part,) if part in source else tuple(map(str.strip, part.split(":")))
                for part in parts
            ]
        return [names] if names else []

    def covariance(self, ways: int, clustered: str) -> type[Covariance]:
        """`clustered` is the default for groups and clusters."""
        default = "HAC" if self.network and not ways else "CR1" if ways > 1 else clustered
        kind = COVARIANCES[
            options.choice(default if self.vcov is None else self.vcov, "vcov", COVARIANCES)
        ]
        if ways and kind.needs != "clusters":
            raise OptionError(
                f'vcov="{kind.name}" does not cluster. Drop cluster=, or use "CR1" or "CR2".'
            )
        if ways > 1 and kind.name != Multiway.name:
            raise OptionError(
                f'"{kind.name}" is defined for one set of clusters. For multiway ones, use "CR1".'
            )
        if kind.needs == "kernel" and not self.network:
            raise OptionError(
                f'vcov="{kind.name}" needs network=, from spillreg.network or spillreg.nearby.'
            )
        if kind.needs != "kernel" and not (self.bandwidth is None and self.kernel is None):
            raise OptionError(
                f'bandwidth= and kernel= are for a network\'s errors, not for "{kind.name}".'
            )
        return Multiway if ways > 1 else kind

    def choices(self, ways: list[tuple[str, ...]], kind: type[Covariance]) -> Choices:
        if not isinstance(self.assignment, Randomized | None):
            raise OptionError(
                '`assignment` takes a declaration, as in spillreg.randomized(strata="school").'
            )
        options.choice(self.engine, "engine", ("auto", *ENGINES))
        if options.flag(self.adjust, "adjust") and self.assignment is None:
            raise OptionError(
                "adjust=True controls for what drives the exposure probabilities, which follow "
                "from how the treatment was drawn. Pass assignment=spillreg.randomized(...) too."
            )
        return Choices(
            cluster=ways,
            sizes=options.choice(self.sizes, "sizes", MODES),
            subset=self.subset,
            weights=self.weights,
            assignment=self.assignment,
            adjust=bool(self.adjust),
            covariance=kind,
            default_errors=self.vcov is None,
            bandwidth=self.bandwidth,
            kernel=options.choice(self.kernel or "uniform", "kernel", ("uniform", "bartlett")),
        )


@once_per_cause()
def run(
    formula: str,
    data: Any,
    context: Mapping[str, Any],
    request: Request,
    several: bool = False,
    baseline: bool = False,
    control: object = None,
) -> dict[str, tuple[Estimate, tuple[str, ...]]]:
    """Each outcome's estimate, and what the checks found worth a remark in its summary.

    Exposures are computed once, and outcomes that are missing on the same rows share one
    regression. `baseline` outcomes are those of a balance table: they are set against what was
    randomized, by default with CR2, and no effect on them is expected. They may be constant or
    categorical, and their treatment may stand alone, with a `control` arm.
    """
    require_text(formula)
    source, layout = to_source(data), request.layout()
    ways = request.clusterings(source)
    kind = request.covariance(len(ways), "CR2" if baseline else "CR1")
    choices, parsed = request.choices(ways, kind), parse(formula, source.columns, several)
    parsed, plain = balance_sides.plain_treatment(parsed) if baseline else (parsed, None)
    _check_sides(parsed)
    has_clusters = ways or (request.assignment and request.assignment.clusters)
    grouped: Grouped = "always" if kind.needs == "clusters" and not has_clusters else "if found"
    workspace = evaluate(
        parsed.factors, source, context, layout, grouped, keep_isolates=request.keeps_isolates
    )
    workspace = balance_sides.with_treatment(workspace, plain, control)
    outcomes = _outcomes(parsed, workspace, baseline)
    if workspace.treatments:
        workspace.treatments.require_variation()
    check_exposures(workspace, request.assignment)
    checks = Checks(parsed, workspace, choices, balance=baseline)
    sampler = Sampler(parsed, workspace, choices)
    found = {}
    regressions: dict[bytes, Regression] = {}
    for factor, level in list(outcomes):
        values, category = outcomes.pop((factor, level)), None
        name = factor.expr
        if level is not None:
            name, category = f"{name}[{level}]", (name, level)
        missing = np.packbits(np.isnan(values)).tobytes()
        sample = regressions[missing].sample if missing in regressions else sampler.draw(values)
        sample = (sample.offer or sample) if baseline else sample
        used = finite(name, take(values, sample.rows))
        outcome = Outcome(name, used, parsed.text_for(factor), category)
        if not (baseline and outcome.is_constant):
            outcome.require_variation()
        if level is None:
            workspace.warn_of_non_answers(factor, sample.rows)
        if missing not in regressions:
            regressions[missing] = prepare(sample, sampler.covariance)
            if not baseline:
                unsafe_choices.warn_of_unsafe_choices(regressions[missing])
                precision.warn_if_imprecise(regressions[missing])
            if sample.offer:
                compliers.warn_if_no_late(sample)
        if outcome.is_constant:
            found[name] = solve(regressions[missing], outcome, "moments")
            continue
        found[name] = estimate(regressions[missing], outcome, request.engine)
        checks.add(name, found[name], values)
    remarks = checks.report() if not all(e.outcome.is_constant for e in found.values()) else {}
    return {name: (result, remarks.get(name, ())) for name, result in found.items()}


def _outcomes(
    parsed: Parsed, workspace: Workspace, baseline: bool
) -> dict[tuple[Factor, str | None], FloatArray]:
    """The left side's columns on the whole roster, by factor and, if it is categorical, level."""
    if not baseline:
        return {(factor, None): workspace.outcome(factor) for factor in parsed.outcomes}
    return {
        (factor, level): values
        for factor in parsed.outcomes
        for level, values in balance_sides.columns_by_level(workspace, factor).items()
    }


def _check_sides(parsed: Parsed) -> None:
    if not parsed.outcomes:
        raise FormulaError(
            f'The formula has no outcome. Write it as in "Y ~ {parsed.text.strip("~ ")}".'
        )
    if parsed.absorbed and "|" not in parsed.text and set(parsed.terms) <= {INTERCEPT}:
        warn(
            "A bare C(x) is absorbed, so only the intercept is reported. To list it, put the "
            "effects to absorb after a bar, as in `Y ~ C(arm) | school`, or `| 0` for none."
        )
