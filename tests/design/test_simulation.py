import numpy as np
import pandas as pd
import pytest
from oracles import with_exposure
from support import quiet

from spillreg import design, fit
from spillreg.design.monte_carlo import Pool, analyse, paper_means
from spillreg.inference.resampling.wild import Resampler
from spillreg.replication import printed
from spillreg.replication.simulations import agrees


@pytest.mark.parametrize(
    "row",
    [("simple", 300, 2), ("simple", 300, 7), ("simple", 600, 6), ("two_stage", 300, 5)],
    ids=str,
)
def test_rows_of_the_papers_tables(row):
    name, groups, peers = row
    found = getattr(design, name)(peers + 1).simulate(groups, seed=0, progress=False)
    assert tuple(found.index) == printed.MEASURES
    expected = dict(zip(printed.MEASURES, printed.SIMULATIONS[row], strict=True))
    assert [key for key, value in found.items() if not agrees(key, value, expected[key])] == []


@quiet
@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize(
    ("contrast", "signs"),
    [("spill[D=0,S=3]", {3: 1, 0: -1}), ("D - 2 * spill[D=0,S=1]", {10: 1, 0: 1, 1: -2})],
)
def test_a_replication_is_fit_and_its_bootstrap_by_unit(contrast, signs, binary):
    rng, roster = np.random.default_rng(1), pd.DataFrame({"household": np.arange(70).repeat(4)})
    data = with_exposure(roster.assign(D=design.simple(4).assign(roster, seed=0)))
    means = paper_means(data["D"], data["S"])
    data["Y"] = 1.0 * (rng.random(280) < means - 0.3) if binary else rng.normal(means)
    result = fit("Y ~ peers(D)", data, vcov="HC2")
    weights = np.hstack(list(Resampler(result._estimate, "unit", 999, 5, False).weights()))
    members = [np.flatnonzero(data["cell"] == cell) for cell in signs]
    pools = [
        Pool(sign, data["Y"].to_numpy()[None, rows], np.array([len(rows)]))
        for sign, rows in zip(signs.values(), members, strict=True)
    ]
    positions = iter(members)
    (estimate,), (error,), (critical,) = analyse(
        pools, lambda count: weights[next(positions)], 0.95
    )
    row = result.bootstrap(999, "unit", seed=5).contrast(contrast)
    assert [estimate, error] == pytest.approx(result.contrast(contrast).iloc[:2].tolist())
    assert [estimate - critical * error, estimate + critical * error] == pytest.approx(
        row[["lower", "upper"]].tolist()
    )


@pytest.mark.parametrize("contrast", ["direct[S=1]", "spill[D=1,S>0]", "D + spill[D=1,S=2]"])
def test_a_normal_outcome_has_the_variance_that_power_assumes(contrast):
    plan, options = design.two_stage(3), {"outcome": "normal", "sd": 2, "contrast": contrast}
    found = plan.simulate(400, 3000, 99, 0, means=lambda d, s: 5 * d + 0.2 * s * d, **options)
    expected = plan.std_errors(400, sd=2, effects=contrast).iloc[0]
    assert found["variance"] == pytest.approx(expected**2, rel=0.1)
    assert abs(found["bias"]) < 4 * expected / 3000**0.5
    assert found[["coverage_normal", "coverage_bootstrap"]].tolist() == pytest.approx(
        [0.95] * 2, abs=0.015
    )


def test_means_in_any_form_and_the_same_seed_give_the_same_run():
    plan = design.simple(3)
    table = pd.Series({(d, s): paper_means(d, s) for d in (0, 1) for s in range(3)})
    forms = [None, table, table.to_dict(), table.to_numpy().reshape(2, 3)]
    first, *others = (plan.simulate(50, 100, 99, seed=1, means=means) for means in forms)
    assert all(first.equals(other) for other in others)


def test_a_design_that_never_fills_its_cells_is_all_undefined():
    found = design.simple(30).simulate(10, 20, 19, seed=0)
    assert found["undefined"] == 1
    assert np.isnan(found["coverage_normal"])
