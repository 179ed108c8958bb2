"""The search for an undeclared design: clusters or eligibility, then strata, then saturations."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from spillreg.checks.column_reader import ColumnReader
from spillreg.checks.undeclared.candidates import candidates
from spillreg.checks.undeclared.clusters import find_clusters, find_eligibility, whole_groups
from spillreg.checks.undeclared.design import Apparent, ApparentDesign
from spillreg.checks.undeclared.evidence import Evidence
from spillreg.checks.undeclared.observed import ObservedDraw
from spillreg.checks.undeclared.saturations import first_stage, with_saturations
from spillreg.checks.undeclared.shares import EqualShares
from spillreg.checks.undeclared.strata import find_strata
from spillreg.core.codes import joint, take
from spillreg.estimation.estimate import Estimate

#: Own and peers' treatments count as correlated above this z statistic.
CORRELATED = 3.5


def apparent_design(
    estimate: Estimate, reader: ColumnReader, outcomes: Iterable[str], strata: tuple[str, ...] = ()
) -> Apparent:
    """The designs that the data suggest, beyond the given `strata`."""
    sample = estimate.sample
    if (draw := ObservedDraw.of(sample)) is None:
        return Apparent()
    evidence = Evidence(sample, draw, candidates(sample, reader, draw, outcomes), strata)
    if sample.terms[0].rule.follows_peers or not sample.spillover_terms:
        return _design_of_treatment(evidence)
    return _design_of_saturations(evidence)


def _design_of_saturations(evidence: Evidence) -> Apparent:
    """Under a `saturation` term: how the saturations were assigned, and who was eligible."""
    draw, saturations = evidence.draw, evidence.sample.spillover_terms[0].exposures.parts[0]
    names = tuple(f"in {level.label}" for level in saturations.levels[1:])
    design = first_stage(evidence, replace(draw, assigned=saturations.codes, names=names))
    # A pure control treats nobody, so it says nothing about who was eligible.
    codes = take(saturations.codes, draw.rows)
    treats_some = np.bincount(codes, draw.arms > 0, len(saturations.levels)) > 0
    eligibility = find_eligibility(evidence, draw.among(treats_some[saturations.codes]))
    design = replace(design, eligibility=eligibility)
    return Apparent([design] if design.needs_declaring else [])


def _design_of_treatment(evidence: Evidence) -> Apparent:
    """Under any other term: how the treatment itself was assigned."""
    draw = evidence.draw
    eligibility, clusters = None, find_clusters(evidence, draw)
    if clusters is None and (eligibility := find_eligibility(evidence, draw)):
        draw = draw.among(eligibility.eligible)
        clusters = find_clusters(evidence, draw) or whole_groups(evidence, draw)
    units = draw.by_cluster(clusters.codes) if clusters else draw
    strata, unsure = find_strata(evidence, units, clusters)
    further = unsure[0].column if strata and unsure else None
    strata, doubtful = strata or unsure, bool(unsure) and not strata
    design = ApparentDesign(eligibility, clusters, strata, None, evidence.given)
    found = Apparent([design] if design.needs_declaring else [], doubtful and not eligibility)
    found = replace(found, further=further)
    if found.designs and not clusters:
        found = with_saturations(evidence, found, draw)
    if evidence.groups is None:
        found = _with_correlation(evidence, found, draw)
    return found


def _with_correlation(evidence: Evidence, found: Apparent, draw: ObservedDraw) -> Apparent:
    """On a network, independent draws leave own and peers' treatments uncorrelated."""
    everyone, design = evidence.draw, found.design
    arms = everyone.compared
    residuals = [EqualShares(everyone, arm, evidence.given_codes).residuals for arm in arms]
    covariances = [everyone.covariance(values) for values in residuals]
    arm = int(np.argmax([covariance.z for covariance in covariances]))
    if covariances[arm].z < CORRELATED:
        return found
    ties = everyone.peers_total(np.ones(len(everyone))).sum()
    correlation = covariances[arm].total / ties / np.mean(residuals[arm] ** 2)
    unexplained = not design.clusters
    if unexplained and found.designs:
        parts = [s.column.codes for s in design.strata]
        parts += [] if evidence.given_codes is None else [evidence.given_codes]
        left = EqualShares(draw, arms[arm], joint(*parts) if parts else None).residuals
        unexplained = draw.covariance(left).z > CORRELATED
    return replace(found, correlation=min(correlation, 1.0), unexplained=unexplained)
