"""Slow, plain calculations by brute force or with dense matrices. Nothing here imports spillreg."""

import itertools
from fractions import Fraction

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import linalg, spatial, stats


def with_exposure(frame):
    """Add S, n and the cell's label, by pandas."""
    group = frame.groupby("household")["D"]
    frame = frame.assign(S=group.transform("sum") - frame["D"], n=group.transform("size") - 1)
    return frame.assign(cell=10 * frame["D"] + frame["S"])


def dummy_ols(frame, controls="", weights=None, cluster="household", cov_type="cluster"):
    """statsmodels on indicators built in pandas: estimates and errors under our names."""
    frame = frame if "S" in frame else with_exposure(frame)
    cells = frame.loc[frame["S"] > 0, ["D", "S"]].drop_duplicates().astype(int).to_numpy()
    columns = {f"spill[D={d},S={s}]": (frame["D"] == d) & (frame["S"] == s) for d, s in cells}
    plain = {name: f"c{k}" for k, name in enumerate(columns)}
    frame = frame.assign(**{plain[name]: values.astype(float) for name, values in columns.items()})
    model = smf.wls(
        f"Y ~ D + {' + '.join(plain.values())} {controls}",
        frame,
        weights=frame[weights] if weights else 1.0,
    )
    options = {"cov_kwds": {"groups": frame[cluster]}} if cov_type == "cluster" else {}
    result = model.fit(cov_type=cov_type, **options)
    table = pd.DataFrame({"estimate": result.params, "std_error": result.bse})
    return table.rename({short: name for name, short in plain.items()}).loc[["D", *plain]]


def dense_cr2(x, y, w, clusters, contrast):
    """CR2's standard error and Satterthwaite's df, with every N by N matrix written out."""
    influence = np.linalg.pinv(x * np.sqrt(w)[:, None]) * np.sqrt(w)
    annihilator = np.eye(len(y)) - x @ influence
    residuals, scores, lines = annihilator @ y, [], []
    for cluster in np.unique(clusters):
        rows = clusters == cluster
        values, vectors = np.linalg.eigh(annihilator[rows] @ annihilator[rows].T)
        roots = np.where(values > 1e-10, np.abs(values + 1e-300) ** -0.5, 0)
        adjusted = (vectors * roots) @ vectors.T @ (contrast @ influence)[rows]
        scores.append(adjusted @ residuals[rows])
        lines.append(adjusted @ annihilator[rows])
    gamma = np.array(lines) @ np.array(lines).T
    return np.linalg.norm(scores), np.trace(gamma) ** 2 / np.sum(gamma**2)


def peer_matrices(found, split="", weight=False):
    """The weighting of each kind of peer, in the order of the columns."""
    weights = found.ties * (found.data["pop"].to_numpy() if weight else 1)
    if split == "by":
        return [weights * (found.data["male"].to_numpy() == value) for value in (0, 1)]
    if split == "rings":
        ring = np.searchsorted(found.edges, found.apart)
        return [weights * (ring == k) for k in range(3) if (weights * (ring == k)).any()]
    return [weights]


def divided(totals, divisors):
    return np.where(divisors > 0, totals / np.where(divisors > 0, divisors, 1), 0)


def kernel_errors(x, y, kernel):
    influence = np.linalg.pinv(x)
    scores = influence * (y - x @ influence @ y)
    return np.sqrt(np.diag(scores @ kernel @ scores.T))


def peers_outside(labels, first, second):
    """The mean over all units of the share of their peers in other clusters."""
    labels = np.asarray(labels)
    outside = np.bincount(first, labels[first] != labels[second], len(labels))
    return np.mean(outside / np.maximum(np.bincount(first, minlength=len(labels)), 1))


def pairs_within(roster, radius):
    first, second = spatial.KDTree(roster[["x", "y"]]).query_pairs(radius, output_type="ndarray").T
    return np.append(first, second), np.append(second, first)


def sandwich_moments(influence, kernel, annihilator):
    """The mean of the sandwich for standard normal errors, and its Wishart degrees of freedom."""
    covariance = annihilator @ annihilator.T
    mean = influence @ (kernel * covariance) @ influence.T
    whitened = linalg.solve_triangular(linalg.cholesky(mean, lower=True), influence, lower=True)
    total = 0
    for first in whitened:
        for second in whitened:
            form = kernel * np.outer(first, second)
            product = (form + form.T) / 2 @ covariance
            total += 2 * np.sum(product * product.T)
    return mean, len(mean) * (len(mean) + 1) / total


def units_and_peers(data):
    rows = list(data.itertuples())
    for unit in rows:
        if peers := [p for p in rows if p.household == unit.household and p is not unit]:
            yield unit, peers


def treated_peers(data, by="household"):
    return data.groupby(by)["D"].transform("sum") - data["D"]


def policy_in_a_group(means, size, probability):
    """The four effects for a group's first unit, over every assignment of the group."""
    totals, masses = np.zeros(2), np.zeros(2)
    for own, *peers in itertools.product((0, 1), repeat=size):
        masses[own] += probability(own + sum(peers))
        totals[own] += probability(own + sum(peers)) * (means[own, sum(peers)] - means[0, 0])
    control, treated = totals / np.where(masses > 0, masses, np.nan)
    return np.array([treated - control, control, treated, totals.sum() / masses.sum()])


def policy_by_unit(data, means, p):
    """Each unit's outcome under every assignment of its group, from means by (n, male, D, S)."""
    effects = np.zeros((len(data), 2))
    for row, (n, male) in enumerate(zip(data.n, data.male, strict=True)):
        for own, *peers in itertools.product((0, 1), repeat=n + 1):
            probability = np.prod(np.where(peers, p, 1 - p))
            change = means[n, male, own, sum(peers)] - means[n, male, 0, 0]
            effects[row, own] += probability * change
    indirect, total = np.average(effects, axis=0, weights=data.w)
    overall = p * total + (1 - p) * indirect
    return {"direct": total - indirect, "indirect": indirect, "total": total, "overall": overall}


def qvalues_by_definition(pvalues):
    """Both stages at each q, in exact arithmetic."""
    count, found = len(pvalues), [1.0] * len(pvalues)
    ranked = sorted(pvalues)

    def rejections(level):
        return max((k for k, p in enumerate(ranked, 1) if p <= level * k / count), default=0)

    for step in range(1000, 0, -1):
        level = Fraction(step, 1000 + step)
        first = rejections(level)
        second = count if first == count else rejections(level * count / (count - first))
        for position, p in enumerate(pvalues):
            if second and p <= ranked[second - 1]:
                found[position] = step / 1000
    return found


def score_statistic(focal):
    """The robust score statistic of the cells' indicators, within blocks, written out."""
    columns = pd.get_dummies(focal["cell"], dtype=float).assign(Y=focal["Y"])
    centered = (columns - columns.groupby([focal["D"], focal["n"]]).transform("mean")).to_numpy()
    scores = centered[:, :-1] * centered[:, -1:]
    return scores.sum(axis=0) @ np.linalg.pinv(scores.T @ scores, 1e-10) @ scores.sum(axis=0)


def policy_over_draws(outcomes, draws, weights, eligible=True):
    """The four effects, from each unit's mean outcome over the draws that treat it or do not."""
    change = outcomes(draws) - outcomes(0 * draws[:, :1])
    untreated, treated = (
        (change * (draws == own)).sum(axis=1) / np.maximum((draws == own).sum(axis=1), 1)
        for own in (0, 1)
    )
    return [
        np.average(treated - untreated, weights=weights * eligible),
        np.average(untreated, weights=weights),
        np.average(treated, weights=weights * eligible),
        np.average(change.mean(axis=1), weights=weights),
    ]


def true_policy(world, p=None, treated=None, size=None, by=None):
    """The true rows of `policy`, from the potential outcomes of a `RollOutWorld`."""
    data = world.data
    outcomes, own, reference, reference_own = _under_policy(world, p, treated)
    weights = data[world.options["weights"]] if "weights" in world.options else 1.0
    weights = np.asarray(weights * data["later"] * (data["size"] == size if size else 1))
    as_run = p is None and treated is None
    possible = own > 0
    if as_run and world.shares is not None:
        share = world.shares[np.arange(len(data)), data["s"]]
        possible = np.column_stack([share < 1, share > 0])
    elif as_run:
        possible = np.column_stack(
            [np.ones(len(data), bool), *[data["eligible"]] * own[0, 1:].size]
        )

    def effects(weights):
        def mean(values, among):
            return (
                np.average(values, weights=weights * among) if (weights * among).any() else np.nan
            )

        arms = range(1, own.shape[1])
        return [
            *(mean(outcomes[:, d] - outcomes[:, 0], possible[:, d] & possible[:, 0]) for d in arms),
            mean(outcomes[:, 0] - reference[:, 0], possible[:, 0]),
            *(mean(outcomes[:, d] - reference[:, 0], possible[:, d]) for d in arms),
            mean((outcomes * own - reference * reference_own).sum(axis=1), True),
        ]

    if by is None:
        return np.array(effects(weights))
    return np.ravel([effects(weights * (data[by] == v).to_numpy()) for v in np.unique(data[by])])


def _under_policy(world, p, treated):
    """Each row's mean outcome in each arm and its probability of each, and the reference's."""
    data, potential = world.data, world.potential
    rows, arms = np.arange(len(data)), np.eye(potential.shape[1])
    nobody = potential[:, :, 0], np.tile(arms[0], (len(data), 1))
    if p is None and treated is None:
        return potential[rows, :, data["s"]], arms[data["own"]], *nobody
    if world.shares is not None:
        share = world.shares[:, int(2 * p)]
        return potential[:, :, int(2 * p)], np.column_stack([1 - share, share]), *nobody
    given = treated if p is None else p
    amounts = np.array(list(given.values()) if isinstance(given, dict) else [given])
    s, n = np.arange(potential.shape[2]), data["n"].to_numpy()[:, None]
    if p is None:
        own = amounts / (n + 1)
        chances = [s == amounts.sum() - (d > 0) for d in range(len(arms))]
    else:
        own = amounts * data["eligible"].to_numpy()[:, None]
        chances = [stats.binom.pmf(s, n, amounts.sum())] * len(arms)
    outcomes = np.column_stack([(potential[:, d] * q).sum(axis=1) for d, q in enumerate(chances)])
    return outcomes, np.column_stack([1 - own.sum(axis=1), own]), *nobody


def dense_errors(vcov, a, centering, x, y, w, kernel):
    """The standard error and df of a'y, whose scores are a times the residuals less `centering`.

    `kernel` is one for the pairs of rows in a cluster, or within the bandwidth.
    """
    count, rank = x.shape
    annihilator = np.eye(count) - x @ np.linalg.solve(x.T * w @ x, x.T * w)
    residuals, covariance, kernel = annihilator @ y, annihilator @ annihilator.T, kernel * 1.0
    factor, df = 1, count - rank
    if vcov == "iid":
        return np.sqrt(w @ residuals**2 / df * np.sum(a**2 / w)), df
    if vcov in ("HC1", "HC2"):
        kernel = np.eye(count)
        factor = count / df if vcov == "HC1" else 1
        a = a if vcov == "HC1" else a / np.sqrt(np.diag(annihilator))
    elif vcov == "CR1":
        clusters = np.linalg.matrix_rank(kernel)
        factor, df = clusters / (clusters - 1) * (count - 1) / df, clusters - 1
    elif vcov == "CR2":
        values, vectors = np.linalg.eigh(covariance * kernel)
        a = vectors / np.sqrt(values) @ vectors.T @ a
        df = sandwich_moments(a[None], kernel, annihilator)[1]
    elif vcov == "HAC":
        mean, df = sandwich_moments(a[None], kernel, annihilator)
        factor = a @ a / mean.item()
    else:
        values, vectors = np.linalg.eigh(kernel)
        kernel = kernel if vcov == "HAC0" else vectors * np.maximum(values, 0) @ vectors.T
        df = np.inf
    scores = a * residuals - centering
    return np.sqrt(factor * scores @ kernel @ scores), df


def weighted_quantile(values, weights, level):
    """The least value at which the weighted distribution function reaches the level."""
    values, weights = np.asarray(values), np.asarray(weights)
    order = np.argsort(values)
    return values[order][np.argmax(np.cumsum(weights[order]) >= level * weights.sum())]


def trimming_bounds(cell, reference):
    """Lee's bounds, by sorting and giving the row at the cut a part of its weight.

    Each cell is its outcomes, with NaN for the missing, and its weights.
    """
    cells = [(np.asarray(y), np.asarray(w) / np.sum(w)) for y, w in (cell, reference)]
    share = min(w[~np.isnan(y)].sum() for y, w in cells)

    def mean_of_lowest(y, w):
        order = np.argsort(y)[: np.sum(~np.isnan(y))]
        kept = np.diff(np.minimum(np.cumsum(w[order]), share), prepend=0)
        return kept @ y[order] / share

    (low, high), (other_low, other_high) = (
        (mean_of_lowest(y, w), -mean_of_lowest(-y, w)) for y, w in cells
    )
    return np.array([low - other_high, high - other_low])
