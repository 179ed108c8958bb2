"""What the data show of the design, and the questions that only the researcher can answer."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spillreg.checks.first_look.counts import Counts
from spillreg.checks.undeclared import finding
from spillreg.checks.undeclared.design import Apparent, ApparentDesign
from spillreg.core.errors import SpillregError, plural
from spillreg.core.remedies import Declare, Remedy
from spillreg.core.spelling import option
from spillreg.estimation.estimate import Estimate
from spillreg.exposure.peers.ties import Ties


def about_level(counts: Counts) -> list[str]:
    """The level at which the treatment varies."""
    treatment, peers = counts.treatment, counts.roster.peers
    if isinstance(peers, Ties) and peers.sites:
        treated = treatment.treated[peers.sites.first]
        sites = plural(len(treated), "site")
        return [f"`{treatment.name}` belongs to whole sites: {treated.sum():,} of {sites} have it."]
    if peers.groups is None:
        return []
    time = counts.roster.time
    known = (peers.counts > 0) & ~treatment.missing
    if time:
        treated_by_period = np.bincount(time.codes[known & treatment.treated], minlength=1)
        known &= time.codes == treated_by_period.argmax()
    groups, arms = peers.groups[known], treatment.codes[known]
    sizes = np.bincount(groups)
    if not sizes.any():
        return []
    differs = arms != (np.bincount(groups, arms) / np.maximum(sizes, 1))[groups]
    mixed = np.count_nonzero(np.bincount(groups, differs))
    total = plural(int(np.count_nonzero(sizes)), "group")
    where = f"{mixed:,} of the {total} that have several units"
    when = ", in the period with the most treated" if time else ""
    return [f"`{treatment.name}` varies within {where}{when}."]


def declarations(apparent: Apparent) -> list[Declare]:
    """The designs to declare, the likeliest first. Strata that may be an outcome are not."""
    designs = finding.proposed(apparent)
    with_controls = [design for design in designs if _has_pure_controls(design, apparent)]
    return [
        design.declaration
        for design in dict.fromkeys([*with_controls, *designs])
        if design.has_its_columns and (design.saturations or not apparent.doubtful)
    ]


def _has_pure_controls(design: ApparentDesign, apparent: Apparent) -> bool:
    """Whether the units that seem ineligible are whole clusters, in an arm that treats nobody."""
    eligibility = apparent.design.eligibility
    return bool(design.clusters and eligibility and design.saturations is eligibility.column)


def about_no_design(estimate: Estimate | None) -> str:
    """The question to ask when the search for a design finds none."""
    question = "Did all units have the same probability of treatment?"
    if estimate and not all(term.rule.follows_peers for term in estimate.sample.terms):
        question = "Did all groups have the same probability of each saturation?"
    return (
        "The checks found no strata, clusters or eligibility, but they miss some, such as strata "
        f"by sex. {question} The proposed call assumes so. If not, declare the design with "
        f"{option('assignment')}."
    )


def about_refusal(declared: Declare, refusal: SpillregError) -> str:
    return f"With {declared}, a fit is refused. {refusal.problem}"


def about_unknown_design(remedy: Remedy) -> str:
    return (
        "Peers tend to share their treatment, and no declaration that was found accounts for it, "
        "so these data do not identify the spillover. The proposed call has "
        f"`{remedy.changes[0]}`, which only compares the treated with the untreated. That "
        "includes the effect of the peers who were treated along with a unit. Did all units have "
        "the same probability of treatment? The comparison is causal only if they did."
    )


def about_design(apparent: Apparent, declared: Declare | None, refused: Sequence[Declare]) -> str:
    """The evidence, and a question for each design that fits it. `declared` is the call's."""
    if not apparent.designs:
        return finding.correlation_alone(apparent)
    sentences = [f"{finding.evidence(apparent.design)}."]
    for design in finding.proposed(apparent):
        if design.declaration == declared:
            sentences.append(f"{_question(design)} The proposed call assumes so.")
        elif design.has_its_columns and design.declaration not in refused:
            sentences.append(f"{_question(design)} Then look again with {design.declaration}.")
    if (eligibility := apparent.design.eligibility) and eligibility.is_indicator:
        offer = option("instrument", eligibility.column.name)
        sentences.append(f"Is `{eligibility.column.name}` an offer? Then look again with {offer}.")
    return " ".join([*sentences, *finding.cautions(apparent)])


def about_term(full_term: str, obstacle: str, remedy: Remedy) -> str:
    """Why the call has another term than `peers`."""
    if remedy.purpose:
        return f"`{full_term}` has {obstacle}. {remedy} The proposed call does so."
    instead = ", ".join(filter(None, [f"`{remedy.changes[0]}`", remedy.caveat]))
    return f"`{full_term}` has {obstacle}, so the proposed call has {instead}."


def _question(design: ApparentDesign) -> str:
    clauses = []
    if design.saturations:
        whole = f"the levels of `{design.clusters.name}`" if design.clusters else "groups"
        column = design.saturations.name
        clauses.append(f"Were {whole} randomly assigned to the values of `{column}`")
    else:
        whole = f" by whole `{design.clusters.name}`" if design.clusters else ""
        clauses.append(f"Was the assignment drawn{whole}")
    if design.strata:
        clauses.append("within " + " and ".join(f"`{s.column.name}`" for s in design.strata))
    if design.eligibility:
        clauses.append(f"among the eligible by `{design.eligibility.column.name}`")
    return " ".join(clauses) + "?"
