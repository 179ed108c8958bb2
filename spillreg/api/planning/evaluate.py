"""`evaluate`, which simulates a planned experiment on its own roster."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import pandas as pd

from spillreg.api.caller import caller_names
from spillreg.api.results.evaluation import Evaluation
from spillreg.assignment.declaration import Randomized
from spillreg.core import options as check
from spillreg.core.codes import label
from spillreg.core.errors import FormulaError, OptionError
from spillreg.core.spelling import option
from spillreg.data.frames import to_source
from spillreg.data.source import Names, column_names
from spillreg.design import experiments
from spillreg.design.first_fit import FirstFit, Study
from spillreg.design.power import require_attainable
from spillreg.design.simulated import first_fits, holds_clusters, simulate
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.options import Options
from spillreg.formula.parser import parse
from spillreg.report.words import effect_words


def evaluate(
    formula: str,
    roster: Any,
    *,
    assignment: Randomized | Mapping[Any, Randomized],
    effect: float | Mapping[str, float] | pd.Series | None = None,
    sd: float = 1,
    icc: float = 0,
    correlated: Names | None = None,
    draws: int = 500,
    seed: check.Seed = None,
    alpha: float = 0.05,
    power: float = 0.8,
    progress: bool = True,
    context: Mapping[str, Any] | None = None,
    **options: Any,
) -> Evaluation:
    """Simulate the power and the minimum detectable effects of a planned experiment.

    Each draw assigns the treatment as declared and runs the fit that will be run, with its weights,
    controls and standard errors. The formula is taken to be right: the effects are the same for
    all units, and no spillover reaches beyond the peers. The warnings are those of one such fit.

    Parameters
    ----------
    formula : str
        As in `fit`, without an instrument. Its left side, if any, is a baseline outcome, which
        serves as the outcome without treatment and cannot also be a covariate. Without one, as in
        ``"~ lim(D)"``, each draw has a new normal outcome.
    roster : DataFrame, table or path
        A row for each unit, in any form that `fit` takes. It needs no treatment and no outcome.
    assignment : Randomized or mapping
        A declaration from `randomized`, or several by name, which are compared. If one does not say
        how many to treat, the roster's own treatment column is redrawn, as in `Fit.placebo`.
    effect : float or mapping, optional
        The true values of the fit's coefficients, by name and in the outcome's units. Those left
        out are zero, and `overall` follows from them. One number is the size at which every row,
        `overall` included, is tested.
    sd : float, default 1
        The standard deviation of a simulated outcome. Covariates explain none of it.
    icc : float, default 0
        Its intracluster correlation, within the groups or else the sites. In long data, it holds
        within each period, and the periods are independent.
    correlated : str or list of str, optional
        The column, or columns, within which `icc` holds instead.
    draws : int, default 500
        The number of experiments for each design.
    seed : int or numpy.random.Generator, optional
        For results that can be reproduced.
    alpha : float, default 0.05
        The level of the two-sided tests.
    power : float, default 0.8
        The power that defines the minimum detectable effect.
    progress : bool, default True
        Show a progress bar on long runs.
    context : mapping, optional
        Names that the formula may use beside the roster's columns. By default, the caller's.
    **options
        The other options of `fit`, such as `group`, `network`, `unit`, `vcov` and `subset`.

    Returns
    -------
    Evaluation
        It prints as a table, and has `tidy` and `plot`.

    Examples
    --------
    >>> import spillreg
    >>> roster = spillreg.datasets.households(groups=100, seed=0)[["household"]]
    >>> plan = spillreg.randomized(share=0.5)
    >>> result = spillreg.design.evaluate("~ lim(D)", roster, assignment=plan, draws=20, seed=0)
    >>> list(result.tidy().index)
    ['D', 'peer_share', 'overall']
    >>> list(result.tidy().columns)
    ['std_error', 'mde', 'rejection', 'unidentified']
    """
    names = caller_names(context)
    if not isinstance(formula, str) or not formula.strip("~ "):
        raise FormulaError(
            'The first argument must be a formula such as "~ lim(D)", and the second the roster.'
        )
    plans, truth, source = _read_plans(assignment), _read_effect(effect), to_source(roster)
    draws, entropy, show = check.draws(draws), check.entropy(seed), check.flag(progress, "progress")
    require_attainable(power, alpha)
    given = Options.of({"engine": "moments"} | options)
    given.require_linear(
        "evaluate()", "it simulates a continuous outcome", f"Leave out {option('family')}"
    )
    study = Study(
        parse(formula, source.columns),
        source,
        names,
        given,
        check.positive(sd, "sd"),
        check.fraction(icc, "icc", closed=True),
        column_names(correlated, "correlated"),
    )
    fits = first_fits(study, plans, entropy)
    results = simulate(
        fits, truth, alpha=alpha, power=power, draws=draws, seed=entropy, progress=show
    )
    titles: dict[str, str] = {}
    for first in fits.values():
        titles |= _titles(first.estimate)
    assumed = _assumptions(next(iter(fits.values())), plans.values())
    return Evaluation(formula, entropy, alpha, power, results, effect is not None, assumed, titles)


def _assumptions(first: FirstFit, plans: Iterable[Randomized]) -> str:
    """What a simulated outcome is like, and where that is likely to flatter the design."""
    if (outcome := first.outcome) is None:
        return ""
    within = outcome.columns if outcome.icc else ()
    text = f"The outcome is simulated with sd {outcome.sd:g}, and is "
    if within:
        text += f"correlated {outcome.icc:g} within {' and '.join(within)}, and otherwise "
    text += "independent across rows."
    roster = first.estimate.sample.roster
    if any(plan.clusters and not holds_clusters(roster.source, within, plan) for plan in plans):
        text += " If whole clusters are more alike than that, these figures are too hopeful."
    if roster.time and within and not set(roster.layout.time) <= set(within):
        text += " That correlation lasts through all periods, so unit effects remove it."
    elif roster.time:
        text += " If a unit's outcomes persist, a fit without unit effects does worse than this."
    return text


def _read_plans(assignment: Any) -> dict[Hashable, Randomized]:
    """The declarations by name. One that stands alone has the name None."""
    if isinstance(assignment, Randomized):
        return {None: assignment}
    plans = dict(assignment) if isinstance(assignment, Mapping) else {}
    if not plans or None in plans or not all(isinstance(p, Randomized) for p in plans.values()):
        raise OptionError(
            "`assignment` takes a declaration, as in spillreg.randomized(share=0.5), or a mapping "
            "from names to several. For a Design, pass spillreg.randomized(design=...)."
        )
    return plans


def _read_effect(effect: Any) -> experiments.Truth:
    if not isinstance(effect, Mapping | pd.Series):
        return 0.0 if effect is None else check.number(effect, "effect")
    values = {str(name): check.number(value, f"effect[{name!r}]") for name, value in effect.items()}
    if any(map(experiments.names_roll_out, values)):
        raise OptionError(
            "`overall` follows from the coefficients, so give their values. Or pass one number, as "
            f"in {option('effect', 0.3)}, for the power of every row against an effect of that "
            "size."
        )
    return values


def _titles(estimate: Estimate) -> dict[str, str]:
    titles = effect_words.names(estimate)
    for name, policy in experiments.roll_outs(estimate).items():
        if isinstance(policy, Mapping):
            (arm,) = policy
            titles[name] = f"Giving everyone {label(arm)}"
        else:
            titles[name] = "Treating everyone"
    return titles
