"""Simulated experiments to try spillreg on, and a reader of the paper's data.

`households`, `stratified`, `friendships`, `villages` and `vaccine_trial` are simulated, and their
true effects are known. `bogota` builds the paper's sample from a public file, which spillreg does
not include.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from spillreg.core import options
from spillreg.core.codes import FloatArray
from spillreg.core.errors import DataError, OptionError, listing
from spillreg.data.files.opening import read
from spillreg.data.table import ATTRS

__all__ = ["bogota", "friendships", "households", "stratified", "vaccine_trial", "villages"]

BOGOTA_FILE = "Public_Data_AEJApp_2010-0132.dta"
_WHERE = (
    f"Download {BOGOTA_FILE} from openICPSR project 113783 (Barrera-Osorio, Bertrand, Linden and "
    "Perez-Calle, 2011), at https://www.openicpsr.org/openicpsr/project/113783, and pass its path."
)
_COLUMNS = {
    "at_msamean": "Y",
    "treatment": "D",
    "fu_nim_hogar": "household",
    "school_code": "school",
    "s_age_sorteo": "age",
    "s_sexo": "male",
    "m_enrolled": "enrolled",
    "grade": "grade",
    "suba": "suba",
}
_ARMS = {"T1_treat": "basic", "T2_treat": "savings", "T3_treat": "tertiary"}
#: The simulated effects, by own treatment and number of treated siblings.
_EFFECTS = np.array([[0, 0.14, 0.14], [0.16, 0.12, 0.11]])


def bogota(path: str | os.PathLike[str], size: int | None = 3) -> pd.DataFrame:
    """The paper's sample of the Bogotá cash transfer experiment, read from the public file.

    Download the file from openICPSR project 113783. The sample is the children who have a household
    id, in the order of the file.

    Parameters
    ----------
    path : str or path-like
        The file Public_Data_AEJApp_2010-0132.dta, or the folder that holds it.
    size : int or None, default 3
        Keep the households with this many registered children. Three gives the 504 children, in 168
        households, of the paper's regressions. None gives all 8,594 children.

    Returns
    -------
    pandas.DataFrame
        A row for each child, with `Y` (school attendance), `D` (treatment), `household`, `school`,
        `age`, `male`, `enrolled`, `grade`, `suba` (the district of Suba) and `arm` ("control",
        "basic", "savings" or "tertiary").

    References
    ----------
    Barrera-Osorio, Bertrand, Linden and Perez-Calle (2011), "Improving the Design of Conditional
    Transfer Programs: Evidence from a Randomized Education Experiment in Colombia", American
    Economic Journal: Applied Economics 3(2), 167-195.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.bogota("Public_Data_AEJApp_2010-0132.dta")  # doctest: +SKIP
    >>> spillreg.fit("Y ~ peers(D) | school", data).nobs  # doctest: +SKIP
    504
    """
    file = Path(path).expanduser()
    file = file / BOGOTA_FILE if file.is_dir() else file
    if not file.is_file():
        raise DataError(f"There is no file {file}. {_WHERE}")
    raw = read(file)
    if lacking := [name for name in _COLUMNS if name not in raw]:
        raise DataError(f"{file} is not the Bogotá file: it lacks {listing(lacking)}. {_WHERE}")
    data = raw.loc[raw["fu_nim_hogar"].notna(), list(_COLUMNS)].rename(columns=_COLUMNS)
    sexes = raw.attrs.get(ATTRS["labels"], {}).get("s_sexo")
    data["male"] = (data["male"].map(sexes) if sexes else data["male"]) == "Hombre"
    data.attrs = {}
    data = data.astype(float)
    data = data.astype(
        {name: np.int64 for name in data if name != "Y" and data[name].notna().all()}
    )
    if _ARMS.keys() <= set(raw):
        drawn = [raw.loc[data.index, column] == 1 for column in _ARMS]
        data["arm"] = np.select(drawn, list(_ARMS.values()), "control")
    if size is not None:
        sizes = data.groupby("household")["D"].transform("size")
        data = data[sizes == options.whole(size, "size")]
        if data.empty:
            known = listing(sorted(set(sizes)))
            raise OptionError(f"No household has size={size}. The sizes are {known}.")
    return data.reset_index(drop=True)


def households(groups: int = 500, seed: options.Seed = 0, *, size: int = 3) -> pd.DataFrame:
    """Simulated households of siblings, with the paper's pattern of effects.

    Each child is treated independently with probability 0.6. `Y` averages 0.70 if nobody is
    treated, and own treatment adds 0.16. An untreated child gains 0.14 from having any treated
    sibling. A treated child loses 0.04 with one treated sibling and 0.05 with more. The school, the
    household and the child each add normal noise.

    Parameters
    ----------
    groups : int, default 500
        The number of households. Siblings share a school. There is a school for every 20
        households, and there are at least two.
    seed : int, numpy.random.Generator or None, default 0
        The same integer gives the same data, and None gives fresh data.
    size : int, default 3
        The number of children in each household, at least 2.

    Returns
    -------
    pandas.DataFrame
        A row for each child, with `Y`, `D`, `household`, `school`, `age` and `male`.

    Examples
    --------
    >>> import spillreg
    >>> spillreg.datasets.households(groups=100, seed=1).shape
    (300, 6)
    """
    groups, size = options.whole(groups, "groups", 2), options.whole(size, "size", 2)
    rng = np.random.default_rng(options.entropy(seed))
    schools = max(2, groups // 20)
    school = rng.permutation(np.arange(groups) % schools)[:, None]
    treated = rng.random((groups, size)) < 0.6
    peers = np.minimum(treated.sum(axis=1, keepdims=True) - treated, 2)
    means = 0.70 + _EFFECTS[treated.astype(int), peers]
    shared = rng.normal(0, 0.05, schools)[school] + rng.normal(0, 0.06, (groups, 1))
    columns = {
        "Y": means + shared + rng.normal(0, 0.12, (groups, size)),
        "D": treated.astype(np.int64),
        "household": np.arange(1, groups + 1)[:, None],
        "school": school + 1,
        "age": rng.uniform(10, 18, (groups, size)).round(4),
        "male": rng.integers(0, 2, (groups, size)),
    }
    return pd.DataFrame({k: np.broadcast_to(v, (groups, size)).ravel() for k, v in columns.items()})


def stratified(
    groups: int = 800, seed: options.Seed = 0, *, shares: Sequence[float] = (0.4, 0.7)
) -> pd.DataFrame:
    """A simulated stratified experiment on households of three, with a baseline and attrition.

    Treatment is completely randomized among the children of each district. `Y` has the effects of
    `households`, and also rises from one district to the next. About 5% of the outcomes are
    missing, at random. The true declaration is `spillreg.randomized(strata="district")`.

    Parameters
    ----------
    groups : int, default 800
        The number of households, which are spread evenly over the districts.
    seed : int, numpy.random.Generator or None, default 0
        The same integer gives the same data, and None gives fresh data.
    shares : sequence of float, default (0.4, 0.7)
        The share of the children who are treated in each district.

    Returns
    -------
    pandas.DataFrame
        A row for each child, with `child`, `household`, `district`, `age`, `male`, `before` (the
        outcome at baseline), `D`, `Y` and `passed` (whether `Y` exceeds 0.8).

    Examples
    --------
    >>> import spillreg
    >>> spillreg.datasets.stratified().groupby("district")["D"].mean().round(2).to_dict()
    {1: 0.4, 2: 0.7}
    """
    rng, groups = np.random.default_rng(options.entropy(seed)), options.whole(groups, "groups", 2)
    probabilities = np.array([options.fraction(share, "shares") for share in np.ravel(shares)])
    if not len(probabilities):
        raise OptionError("`shares` needs a share for each district, as in [0.4, 0.7].")
    household = np.arange(3 * groups) // 3
    district, count = household % len(probabilities), len(household)
    rank = pd.Series(rng.random(count)).groupby(district).rank(pct=True).to_numpy()
    treated = (rank <= probabilities[district]).astype(np.int64)
    peers = np.bincount(household, treated).astype(int)[household] - treated
    lasting = 0.04 * district + rng.normal(0, 0.06, groups)[household] + rng.normal(0, 0.08, count)
    before, after = 0.68 + lasting + rng.normal(0, 0.09, (2, count))
    after = np.where(rng.random(count) < 0.05, np.nan, after + _EFFECTS[treated, peers])
    columns = {
        "child": np.arange(count) + 1,
        "household": household + 1,
        "district": district + 1,
        "age": rng.integers(10, 19, count),
        "male": rng.integers(0, 2, count),
        "before": before,
        "D": treated,
        "Y": after,
        "passed": np.where(np.isnan(after), np.nan, after > 0.8),
    }
    return pd.DataFrame(columns)


def friendships(classes: int = 60, seed: options.Seed = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A simulated experiment on a network of friends, in classes of 25 students.

    Each student names one to four friends, who are mostly classmates. Eight students in each class
    are treated. Own treatment adds 0.5 to `Y`, and an untreated student gains 0.3 if any friend
    whom they name is treated. Friends share part of their noise.

    Parameters
    ----------
    classes : int, default 60
        The number of classes.
    seed : int, numpy.random.Generator or None, default 0
        The same integer gives the same data, and None gives fresh data.

    Returns
    -------
    students : pandas.DataFrame
        A row for each student, with `id`, `classroom`, `male`, `D` and `Y`.
    ties : pandas.DataFrame
        The edge list, in which the student `id` names `friend`.

    Examples
    --------
    >>> import spillreg
    >>> students, ties = spillreg.datasets.friendships(classes=4)
    >>> len(students), list(ties.columns)
    (100, ['id', 'friend'])
    """
    rng = np.random.default_rng(options.entropy(seed))
    count = 25 * options.whole(classes, "classes", 2)
    namer = np.repeat(np.arange(count), rng.integers(1, 5, count))
    named = namer // 25 * 25 + (namer + rng.choice([-3, -2, -1, 1, 2, 3], len(namer))) % 25
    named = np.where(rng.random(len(namer)) < 0.05, (namer + 25) % count, named)
    namer, named = np.unique([namer, named], axis=1)
    treated = rng.permuted(np.tile(np.arange(25) < 8, (classes, 1)), axis=1).ravel()
    noise = rng.normal(0, 0.6, count)
    shared = np.bincount(namer, noise[named]) / np.bincount(namer)
    exposed = np.bincount(namer, treated[named]) > 0
    students = {
        "id": np.arange(count) + 1001,
        "classroom": np.arange(count) // 25 + 1,
        "male": rng.integers(0, 2, count),
        "D": treated.astype(np.int64),
        "Y": 0.5 * treated + 0.3 * (exposed & ~treated) + noise + 0.5 * shared,
    }
    return pd.DataFrame(students), pd.DataFrame({"id": namer + 1001, "friend": named + 1001})


def villages(count: int = 800, seed: options.Seed = 0) -> pd.DataFrame:
    """A simulated spatial experiment on villages in a square with sides of about 130 km.

    Each village is treated independently with probability 0.4. Own treatment adds 0.5 to `Y`, and
    each other treated village within 3 km adds 0.25. Villages within 5 km share part of their
    noise.

    Parameters
    ----------
    count : int, default 800
        The number of villages, at least 10.
    seed : int, numpy.random.Generator or None, default 0
        The same integer gives the same data, and None gives fresh data.

    Returns
    -------
    pandas.DataFrame
        A row for each village, with `id`, `lat`, `lon`, `D` and `Y`.

    Examples
    --------
    >>> import spillreg
    >>> spillreg.datasets.villages(count=200).shape
    (200, 5)
    """
    from scipy.spatial import KDTree

    rng, count = np.random.default_rng(options.entropy(seed)), options.whole(count, "count", 10)
    lat, lon = rng.uniform(-0.6, 0.6, (2, count))
    treated, noise = rng.random(count) < 0.4, rng.normal(0, 0.5, count)
    tree = KDTree(111.195 * np.column_stack([lat, lon]))

    def nearby_sum(values: FloatArray, km: float) -> FloatArray:
        first, second = tree.query_pairs(km, output_type="ndarray").T
        return np.bincount(first, values[second], count) + np.bincount(second, values[first], count)

    outcome = 0.5 * treated + 0.25 * nearby_sum(treated, 3) + noise + 0.3 * nearby_sum(noise, 5)
    columns = {"lat": lat, "lon": lon + 30, "D": treated.astype(np.int64), "Y": outcome}
    return pd.DataFrame({"id": np.arange(1, count + 1), **columns})


def vaccine_trial(villages: int = 120, seed: options.Seed = 0) -> pd.DataFrame:
    """A simulated vaccine trial in two stages, with 50 people in each village.

    A third of the villages each are drawn to a coverage of 0, 0.3 and 0.7, and that share of a
    village's people is then vaccinated at random. The vaccine multiplies a person's own risk of
    illness by 0.4. Coverage multiplies everyone's by one less half the coverage. At a coverage of
    0.7, the direct efficacy is thus 0.6, the indirect 0.35, the total 0.74 and the overall 0.623.
    Risk also falls with age, differs by village, and is proportional to the days of follow-up.

    Parameters
    ----------
    villages : int, default 120
        The number of villages, at least 6.
    seed : int, numpy.random.Generator or None, default 0
        The same integer gives the same data, and None gives fresh data.

    Returns
    -------
    pandas.DataFrame
        A row for each person, with `village`, `coverage`, `vaccinated`, `age`, `days` and `ill`.

    Examples
    --------
    >>> import spillreg
    >>> spillreg.datasets.vaccine_trial(villages=30).shape
    (1500, 6)
    """
    rng = np.random.default_rng(options.entropy(seed))
    count, size = options.whole(villages, "villages", 6), 50
    village = np.repeat(np.arange(count), size)
    coverage = rng.permutation(np.resize([0, 0.3, 0.7], count))[village]
    turn = rng.permuted(np.tile(np.arange(size), (count, 1)), axis=1).ravel()
    vaccinated = turn < np.round(size * coverage)
    age, days = rng.integers(1, 61, len(village)), rng.integers(180, 366, len(village))
    untreated_risk = rng.uniform(0.25, 0.55, count)[village] * np.exp(-age / 60) * days / 365
    risk = untreated_risk * np.where(vaccinated, 0.4, 1) * (1 - coverage / 2)
    columns = {
        "village": village + 1,
        "coverage": coverage,
        "vaccinated": vaccinated.astype(np.int64),
        "age": age,
        "days": days,
        "ill": (rng.random(len(village)) < risk).astype(np.int64),
    }
    return pd.DataFrame(columns)
