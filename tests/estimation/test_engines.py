import numpy as np
import pandas as pd
import pytest
from support import SPILLS, assert_same_fit, quiet
from worlds.groups import roster

import spillreg
from spillreg import fit
from spillreg.core.matrix import BlockMatrix
from spillreg.estimation.least_squares import engines, influence

pytestmark = quiet

TERMS = [
    "D",
    "peers(D)",
    'peers(D, rule="share")',
    'peers(D, rule="stratified", by=male, additive=True)',
    'peers(D, rule="ordered", order=age, k=2)',
    "pooled(S>0)",
    "lim(D, interact=True)",
    "saturation(D, village % 3)",
]
CROSSED = ["", "", " * male", " * x", " * C(grade)"]
COVARIATES = ["", " + x + age", " + y + I(2 * y)", " + x:C(grade)", " + peer_mean(age)"]
EFFECTS = ["", " + C(school)", " | school + grade", " | village + school", " | school:male"]


def random_model(seed):
    rng = np.random.default_rng(seed)
    data = roster(seed, groups=int(rng.integers(60, 200)), sizes=[(3,), (1, 2, 3, 5)][seed % 2])
    for name in ("Y", "D", "x", "school", "w"):
        data[name] = data[name].where(rng.random(len(data)) > 0.02)
    if seed % 4 == 0:
        data = data[data.groupby("household")["D"].transform("sum") > 0]
    formula = "Y ~ " + "".join(rng.choice(part) for part in (TERMS, CROSSED, COVARIATES, EFFECTS))
    vcov = ["CR1", "CR2", "HC1", "HC2", "iid"][seed % 5]
    options = {
        "vcov": vcov,
        "weights": [None, "w"][rng.integers(2)],
        "sizes": str(rng.choice(["additive", "separate", "ignore"])),
        "cluster": [None, "village"][rng.integers(2) * vcov.startswith("CR")],
        "subset": [None, "age > 8"][rng.integers(2)],
    }
    return formula, data, options


@pytest.mark.parametrize("seed", range(100))
def test_the_engines_agree(seed):
    formula, data, options = random_model(seed)
    first, second = (fit(formula, data, engine=e, **options) for e in ("linearmodels", "moments"))
    assert (first.engine, second.engine) == ("linearmodels", "moments")
    assert_same_fit(first, second)
    pd.testing.assert_frame_equal(first.cov, second.cov, rtol=1e-9, atol=1e-9)
    pd.testing.assert_frame_equal(first.fixed_effects(), second.fixed_effects(), atol=1e-9)
    np.testing.assert_allclose(first.resids, second.resids, atol=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_a_coefficient_is_reported_only_if_every_solution_agrees_on_it(seed):
    """Against numpy's least squares on the dense matrix, less the covariates that gave way."""
    formula, data, options = random_model(seed)
    result = fit(formula, data, sizes=options["sizes"], engine="moments")
    y, x = spillreg.model_matrix(formula, data, sizes=options["sizes"])
    x = x.drop(columns="I(2 * y)", errors="ignore")
    inverse = np.linalg.pinv(x.to_numpy(), 1e-10)
    estimable = np.isclose(np.diag(inverse @ x.to_numpy()), 1)
    expected = pd.Series(inverse @ y.to_numpy()[:, 0], x.columns).where(estimable)
    effects = result.params.filter(regex=r"^(D|spill|cell|peer_share)")
    np.testing.assert_allclose(effects, expected[effects.index], atol=1e-8)


def test_auto_picks_by_size():
    groups = engines.AUTO_ROWS // 3
    for count, name in ((groups, "linearmodels"), (groups + 1, "moments")):
        assert fit("Y ~ peers(D)", spillreg.datasets.households(count)).engine == name


def test_the_moments_engine_writes_out_no_dense_matrix(data, monkeypatch):
    monkeypatch.delattr(BlockMatrix, "dense")
    # Where clusters may be too few, the check of that writes one out under either engine.
    monkeypatch.setattr(
        "spillreg.checks.small_samples.few_clusters.rejection_rate", lambda regression: 0.05
    )
    result = fit("Y ~ peers(D) * male + lim(D):age + age | school", data, engine="moments")
    assert result.std_errors.notna().all()


def test_scores_in_batches_equal_scores_at_once(monkeypatch):
    data = spillreg.datasets.households(groups=30_000).sample(frac=1, random_state=0)
    formula = "Y ~ peers(D) * C(school % 7) | school"
    batched = fit(formula, data)
    monkeypatch.setattr(influence, "_SCORES_PER_ROW", 100)
    assert_same_fit(batched, fit(formula, data))


@pytest.mark.parametrize("effects", ["", "| school", "| school + grade"])
def test_shifts_and_scales_cost_no_accuracy(effects, engine):
    data = roster(0)
    # On a binary grid, so that the shifted data hold exactly the same information.
    data[["Y", "x"]] = (data[["Y", "x"]] * 2**16).round() / 2**16
    formula = f"Y ~ peers(D) + x + y + age {effects}"
    harsh = data.assign(
        Y=data["Y"] + 1e9, x=data["x"] + 1e9, y=data["y"] * 1e-12, age=data["age"] * 1e14
    )
    found, expected = (fit(formula, d, weights="w", engine=engine).tidy() for d in (harsh, data))
    np.testing.assert_allclose(found["statistic"][1:], expected["statistic"][1:], rtol=1e-9)


def test_nearly_collinear_columns_keep_their_accuracy(engine):
    data = roster(0, sizes=(3,)).assign(
        year=lambda d: 2000 + d["grade"], big=lambda d: 1e5 * d["school"] + d["x"]
    )
    found = fit("Y ~ peers(D) + year + I(year**2) + big | school", data, engine=engine).tidy()
    expected = fit("Y ~ peers(D) + grade + I(grade**2) + x | school", data).tidy()
    keep = [1, 2, 3, 4, 5, 7, 8]
    np.testing.assert_allclose(found.iloc[keep, :2], expected.iloc[keep, :2], rtol=1e-7)


def test_everything_on_a_result_works_with_either_engine(data):
    def everything(engine):
        full, lim = (
            fit(f"Y ~ {t}(D) + age | school", data, engine=engine) for t in ("peers", "lim")
        )
        return [
            *full.bootstrap(99, impose_null=True, seed=0).tidy().to_numpy().ravel(),
            *spillreg.decompose(lim, full).weights.loc[SPILLS, "peer_share"],
            *full.policy(p=0.3)["std_error"],
            *full.cells()["mean"],
            full.randomization_test(99, seed=0).pvalue,
            full.test_linearity().stat,
            full.diagnose().lemma2,
        ]

    np.testing.assert_allclose(everything("moments"), everything("linearmodels"), atol=1e-8)
