"""Speed and memory against pandas + pyfixest, as ratios in one run, on simulated data.

    pip install ".[bench]" && python tests/benchmarks/speed.py [section ...]

Both sides go from a DataFrame to standard errors, and must agree before they are compared. Each
time is the median of alternating runs, after one run of each to warm up.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from tabulate import tabulate

import spillreg

sys.path.insert(0, str(Path(__file__).parent.parent))
from worlds.large import COVARIATES, experiment, friendships


def treated_peers(data):
    return data.groupby("household", sort=False)["D"].transform("sum") - data["D"]


def cells(data, exposure, levels):
    return {f"c{d}_{s}": (data["D"] == d) & (exposure == s) for d in (0, 1) for s in levels}


def saturated(data):
    peers = treated_peers(data)
    return cells(data, peers, range(1, peers.max() + 1))


def pooled(data):
    return cells(data, treated_peers(data) > 0, [1])


def lim(data):
    group = data.groupby("household", sort=False)["D"]
    return {"share": (group.transform("sum") - data["D"]) / (group.transform("size") - 1)}


def ordered(data):
    by_age = data.sort_values(["household", "age"])["D"]
    vectors = by_age.to_numpy().reshape(-1, 3)[:, [[1, 2], [0, 2], [0, 1]]] @ [2, 1]
    return cells(data, pd.Series(vectors.ravel(), by_age.index).sort_index(), [1, 2, 3])


def peer_fit(data, build, covariates=(), effects="school", weights=None, outcome="Y"):
    import pyfixest

    columns = {name: values.astype(float) for name, values in build(data).items()}
    formula = f"{outcome} ~ {' + '.join(['D', *columns, *covariates])} | {effects}"
    return pyfixest.feols(
        formula, data.assign(**columns), vcov={"CRV1": "household"}, weights=weights
    )


def race(*contestants, repeats=5):
    times = [[] for _ in contestants]
    for _ in range(repeats + 1):
        for own, contestant in zip(times, contestants, strict=True):
            start = time.perf_counter()
            contestant()
            own.append(time.perf_counter() - start)
    return [statistics.median(own[1:]) for own in times]


def traced(run):
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def faster(work, target, mine, other):
    return [work, mine, other, other / mine, target, other / mine >= target]


def at_most(work, target, ratio, mine=None, other=None):
    return [f"{work} (at most)", mine, other, ratio, target, ratio <= target]


def against_pyfixest(work, target, data, formula, *peer, repeats=5, **options):
    def ours():
        return spillreg.fit(formula, data, **options).std_errors["D"]

    def theirs():
        return peer_fit(data, *peer).se()["D"]

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-4)
    return faster(work, target, *race(ours, theirs, repeats=repeats))


def fits():
    main = "Y ~ peers(D) + C(school)"
    data, rich = experiment(10**6), experiment(10**6, covariates=True)
    yield against_pyfixest("saturated, 1,000,000 rows", 10, data, main, saturated, repeats=9)
    formula = f"{main} + {' + '.join(COVARIATES)} + C(grade)"
    peer = (saturated, COVARIATES, "school + grade")
    yield against_pyfixest("five covariates, two fixed effects", 2, rich, formula, *peer)
    texts = data.assign(**{k: "id" + data[k].astype(str) for k in ("household", "school")})
    yield against_pyfixest("string ids", 1, texts, main, saturated, repeats=3)
    yield against_pyfixest("lim", 1, data, "Y ~ lim(D) + C(school)", lim)
    yield against_pyfixest("pooled", 1, data, "Y ~ pooled(S>0) + C(school)", pooled)
    formula = 'Y ~ peers(D, rule="ordered", order=age) + C(school)'
    yield against_pyfixest("ordered rule", 1, data.assign(age=rich["age"]), formula, ordered)
    yield against_pyfixest("groups of 20", 1, experiment(10**6, 20), main, saturated, repeats=3)
    small = experiment(504, schools=44)
    yield against_pyfixest("504 rows", 1 / 1.25, small, main, saturated, repeats=51)


def assignment():
    """The peer is given the weights, which spillreg has to compute."""
    main, declared = "Y ~ peers(D) + C(school)", spillreg.randomized(strata="school")
    mixed = experiment(10**6)
    nested = mixed.assign(school=mixed["household"] % 3000)
    for who, data in (("siblings apart", mixed), ("siblings together", nested)):
        table = spillreg.fit(main, data, assignment=declared).exposure_probabilities().to_numpy()
        data["w"] = 1 / table[np.arange(len(data)), 3 * data["D"] + treated_peers(data)]
        peer = (saturated, (), "school", "w")
        yield against_pyfixest(f"strata declared, {who}", 5, data, main, *peer, assignment=declared)


def policies():
    """`policy` over its own fit, in groups of two sizes, so that the corrections are needed."""
    pairs, triples = experiment(400_000, 2), experiment(600_000)
    data = pd.concat(
        [pairs, triples.assign(household=-1 - triples["household"])], ignore_index=True
    )
    data["school"] = data["household"] % 3000
    data["D"] = (np.random.default_rng(0).random(len(data)) < 0.4).astype(np.int64)
    for term in ("peers(D)", "pooled(S>0)", "lim(D)"):
        for declared in (None, spillreg.randomized(strata="school")):
            fit = partial(spillreg.fit, f"Y ~ {term} + C(school)", data, assignment=declared)
            policy, fitting = race(partial(fit().policy, 0.5), fit, repeats=3)
            work = f"`policy(0.5)` over its fit, `{term}`{', declared' if declared else ''}"
            yield at_most(work, 3, policy / fitting, policy, fitting)


def families():
    import pyfixest

    data = experiment(10**6)
    data["Y"] = np.random.default_rng(1).poisson(np.exp(0.4 * data["Y"] + data["school"] / 3000))

    def ours():
        return spillreg.fit("Y ~ peers(D) | school", data, family="poisson").std_errors["D"]

    def theirs():
        columns = {name: values.astype(float) for name, values in saturated(data).items()}
        formula = f"Y ~ D + {' + '.join(columns)} | school"
        return pyfixest.fepois(formula, data.assign(**columns), {"CRV1": "household"}).se()["D"]

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-4)
    yield faster("Poisson, 1,000,000 rows", 3, *race(ours, theirs, repeats=3))
    yield at_most("its peak memory, in GB", 1, traced(ours) / 1e9)


def bootstrap():
    data = experiment(504, schools=44)

    def ours():
        result = spillreg.fit("Y ~ peers(D) + C(school)", data)
        return result.bootstrap(9999, impose_null=True, seed=0).pvalues.iloc[1:]

    def theirs():
        result = peer_fit(data, saturated)
        tests = (result.wildboottest(9999, param=name, seed=0) for name in result.coef().index)
        return [float(test["Pr(>|t|)"]) for test in tests]

    np.testing.assert_allclose(ours(), theirs(), atol=0.03)
    yield faster("wild bootstrap, 9,999 draws, 504 rows", 10, *race(ours, theirs))


def scaling():
    small, large = experiment(10**6), experiment(10**7)

    def run(data):
        return spillreg.fit("Y ~ peers(D) + C(school)", data).std_errors

    one, ten = race(lambda: run(small), lambda: run(large), repeats=7)
    yield at_most("10,000,000 rows over 1,000,000", 15, ten / one, ten, one)
    peak = traced(lambda: run(large)) / len(large)
    yield at_most("peak bytes a row at 10,000,000", 100, peak)


def peak_memory(code):
    """How far a fresh process's peak memory rises while it runs some code, after its imports."""
    setup = "import pandas, spillreg.data.delimited, spillreg.data.files, spillreg"
    peak = "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    script = f"{setup}; before = {peak}; {code}; print({peak} - before)"
    return int(subprocess.check_output([sys.executable, "-c", script]))


PEER_SCRIPT = """
import sys, pandas, pyfixest
d = pandas.read_csv(sys.argv[1])
s = d.groupby("household", sort=False)["D"].transform("sum") - d["D"]
c = {f"c{a}{b}": ((d["D"] == a) & (s == b)).astype(float) for a in (0, 1) for b in (1, 2)}
pyfixest.feols(f"Y ~ D + {'+'.join(c)} | school", d.assign(**c), {"CRV1": "household"}).summary()
"""


def files():
    data = spillreg.datasets.households(333_334)
    with tempfile.TemporaryDirectory() as folder:
        plain, european, book = (f"{folder}/{name}" for name in ("a.csv", "b.csv", "c.xlsx"))
        data.to_csv(plain, index=False)
        with open(european, "w") as file:
            file.write("Simulated survey\n\n" + data.to_csv(index=False, sep=";", decimal=","))
        data[:100_000].to_excel(book, index=False)
        told = {"sep": ";", "decimal": ",", "skiprows": 2}
        for work, target, path, peer, repeats in (
            ("read a plain CSV, 1,000,000 rows", 1, plain, pd.read_csv, 5),
            (
                "with semicolons, commas and a title",
                1 / 3,
                european,
                partial(pd.read_csv, **told),
                5,
            ),
            ("read .xlsx, 100,000 rows", 3, book, partial(pd.read_excel, engine="openpyxl"), 2),
        ):
            np.testing.assert_allclose(spillreg.read(path), peer(path), rtol=1e-10)
            yield faster(
                work,
                target,
                *race(partial(spillreg.read, path), partial(peer, path), repeats=repeats),
            )
        mine, other = (peak_memory(f"{f}({plain!r})") for f in ("spillreg.read", "pandas.read_csv"))
        yield at_most("memory of that plain CSV, over pandas'", 1.5, mine / other)
        commands = (
            ["-m", "spillreg", "fit", plain, "Y ~ peers(D) | school"],
            ["-c", PEER_SCRIPT, plain],
        )
        runs = (partial(subprocess.check_output, [sys.executable, *c]) for c in commands)
        yield faster("`spillreg fit` on it, as a process", 2, *race(*runs, repeats=3))


def crowds():
    def run(size, rule):
        data = experiment(size, size, covariates=True).assign(D=np.arange(size) % 2)
        return partial(
            spillreg.fit, f"Y ~ peers(D, rule={rule})", data, vcov="HC1", engine="moments"
        )

    for key in ("distance=[x0, x1]", "distance=age"):
        one, ten = race(*(run(size, f'"ordered", k=2, {key}') for size in (10**4, 10**5)))
        yield at_most(f"`k=2, {key}`, a group of 100,000 over 10,000", 15, ten / one, ten, one)


def network_fit(data, ties, vcov="HAC0", sizes="ignore"):
    made = spillreg.network(ties, direction="either")
    fit = spillreg.fit("Y ~ pooled(S>0)", data, unit="id", network=made, vcov=vcov, sizes=sizes)
    return fit.std_errors.to_numpy()


def bare_design(data, ties):
    rows = pd.Index(data["id"]).get_indexer(ties.to_numpy().ravel()).reshape(-1, 2).T
    peers = sparse.coo_array((np.ones(len(ties), bool), tuple(rows)), (len(data),) * 2).tocsr()
    peers = peers + peers.T
    d, used = data["D"].to_numpy(), np.diff(peers.indptr) > 0
    exposed = peers @ d > 0
    x = np.column_stack([np.ones(len(d)), d, exposed * (1 - d), exposed * d]) * used[:, None]
    return peers, x, used


def bare_scipy(data, ties):
    peers, x, _ = bare_design(data, ties)
    bread, y = np.linalg.inv(x.T @ x), data["Y"].to_numpy()
    scores = x * (y - x @ (bread @ (x.T @ y)))[:, None]
    step = peers + sparse.eye_array(len(y), dtype=bool)
    return np.sqrt(np.diag(bread @ (scores.T @ ((step @ step) @ scores)) @ bread))


def with_networkinference(data, ties):
    import networkinference
    import networkx

    peers, x, used = bare_design(data, ties)
    graph = networkx.from_scipy_sparse_array(peers[used][:, used])
    model = networkinference.OLS(data["Y"].to_numpy()[used], x[used, 1:], graph)
    model.network_se(b=2, verbose=False)
    return model.network_se_result


def networks():
    small, medium, large = map(friendships, (10**4, 10**5, 10**6))
    np.testing.assert_allclose(network_fit(*large), bare_scipy(*large))
    ways = [(), ("HAC",), ("HAC", "additive")]
    *mine, bare, tenth = race(
        *(partial(network_fit, *large, *way) for way in ways),
        partial(bare_scipy, *large),
        partial(network_fit, *medium),
        repeats=3,
    )
    works = ["HAC0", "HAC", "HAC and degree effects"]
    for work, target, own in zip(works, (2, 4, 4), mine, strict=True):
        yield at_most(f"1,000,000 units, {work}, over bare scipy", target, own / bare, own, bare)
    yield at_most("1,000,000 units over 100,000", 15, mine[0] / tenth, mine[0], tenth)
    ten, one = (traced(partial(network_fit, *case)) for case in (large, medium))
    yield at_most("the same, in memory", 15, ten / one)
    np.testing.assert_allclose(network_fit(*small), with_networkinference(*small), rtol=1e-6)
    runs = partial(network_fit, *small), partial(with_networkinference, *small)
    yield faster("10,000 units, against networkinference", 100, *race(*runs, repeats=1))


def with_linearmodels(data):
    from linearmodels.iv import IV2SLS

    sides = [pd.DataFrame({"D": d["D"], **saturated(d)}) for d in (data, data.assign(D=data["Z"]))]
    table = pd.concat([data["Y"], sides[0], sides[1].add_prefix("z")], axis=1).astype(float)
    table -= table.groupby(data["school"]).transform("mean")
    model = IV2SLS(table["Y"], None, table.iloc[:, 1:6], table.iloc[:, 6:])
    return model.fit(cov_type="clustered", clusters=data["household"]).std_errors["D"]


def arms_and_instruments():
    data, rng = experiment(10**6), np.random.default_rng(1)
    offered = data.assign(Z=data["D"], D=data["D"] * (rng.random(len(data)) < 0.7))

    def ours(formula, table):
        return spillreg.fit(f"Y ~ {formula} | school", table).std_errors.iloc[1]

    runs = partial(ours, "peers(D, instrument=Z)", offered), partial(with_linearmodels, offered)
    np.testing.assert_allclose(runs[0](), runs[1](), rtol=0.01)
    yield faster("instrumented, against pandas with linearmodels", 10, *race(*runs, repeats=3))
    for work, names in (("two arms and a control", "ab"), ("three arms and a control", "abc")):
        drawn = np.where(data["D"], rng.choice(list(names), len(data)), "none")
        table = data.assign(arm=drawn, one=np.where(data["D"], "treated", "control"))
        many, one = race(
            partial(ours, 'peers(arm, control="none")', table), partial(ours, "peers(one)", table)
        )
        yield at_most(f"{work}, over one arm", 2, many / one, many, one)


def outcomes():
    rng, names = np.random.default_rng(0), [f"y{j}" for j in range(20)]
    data = experiment(1_000_000)
    data = data.assign(**{name: data.Y + rng.normal(size=len(data)) for name in names})

    def each():
        return [
            f.std_errors
            for f in spillreg.fit_each(f"{' + '.join(names)} ~ peers(D) | school", data).values()
        ]

    def one():
        return spillreg.fit("y0 ~ peers(D) | school", data).std_errors

    many, single = race(each, one)
    yield at_most("20 outcomes over one", 8, many / single, many, single)
    start = time.perf_counter()
    theirs = peer_fit(data, saturated, outcome=" + ".join(names)).to_list()
    other = time.perf_counter() - start
    np.testing.assert_allclose([e["D"] for e in each()], [f.se()["D"] for f in theirs], rtol=1e-4)
    yield faster("20 outcomes", 20, many, other)


def engines():
    for rows in (504, 3000, 10_000, 30_000, 100_000):
        data = experiment(rows, schools=max(44, rows // 333))
        fast, slow = race(
            *(
                lambda e=engine, d=data: spillreg.fit("Y ~ peers(D) + C(school)", d, engine=e)
                for engine in ("moments", "linearmodels")
            ),
            repeats=9,
        )
        yield [f"moments against linearmodels, {rows:,} rows", fast, slow, slow / fast, None, None]


def plain_simulation(q, groups, rng, reps=5000, draws=1000):
    """One row of the paper's tables the plain way: binomial counts of the positive weights."""
    size = len(q) - 1
    margins = rng.multinomial(groups, q, reps)
    units = np.array([margins[:, 0] * size, margins[:, -2]])
    n = units[:, (units > 1).all(axis=0), None]
    ones = rng.binomial(n, np.array([0.75, 0.87])[:, None, None])
    mean, shape = ones / n, (2, n.shape[1], draws)
    up, down = (2 * rng.binomial(k, 0.5, shape) - k for k in (ones, n - ones))
    shift = (up * (1 - mean) - down * mean) / n
    variance = ((mean * (1 - mean) - shift**2) / (n - 1)).sum(axis=0)
    t = (shift[1] - shift[0]) / np.sqrt(np.where(variance > 1e-12, variance, np.nan))
    return np.nanquantile(np.abs(t), 0.95, axis=1)


def simulations():
    rng = np.random.default_rng(0)
    start = time.perf_counter()
    spillreg.design.paper_simulations(seed=0, progress=False)
    mine = time.perf_counter() - start
    for make in (spillreg.design.simple, spillreg.design.two_stage):
        for groups in (300, 600):
            for size in range(3, 9):
                plain_simulation(make(size).q, groups, rng)
    other = time.perf_counter() - start - mine
    yield [
        "24 simulations against plain numpy (under 60 s)",
        mine,
        other,
        other / mine,
        1,
        mine < 60,
    ]


SECTIONS = {
    f.__name__: f
    for f in (
        fits,
        assignment,
        policies,
        families,
        bootstrap,
        scaling,
        files,
        crowds,
        networks,
        arms_and_instruments,
        outcomes,
        engines,
        simulations,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; by default all")
    warnings.simplefilter("ignore")
    rows = []
    for name in parser.parse_args().sections or SECTIONS:
        for row in SECTIONS[name]():
            print(*row, file=sys.stderr)
            rows.append(row)
    headers = ["Work", "spillreg (s)", "Peer (s)", "Ratio", "Target", "Met"]
    print(tabulate(rows, headers, "github", floatfmt=("", ".3f", ".3f", ".1f", "g")))
    raise SystemExit(any(row[-1] is not None and not row[-1] for row in rows))
