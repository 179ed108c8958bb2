"""What is too large is refused with the limit, and what is merely large gives the right answer."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from support import ROOT, quiet
from worlds.groups import roster

from spillreg import SpillregError, design, fit, model_matrix
from spillreg.core import limits
from spillreg.formula.parser import parse

NAMES = [f"x{k}" for k in range(5000)]


@pytest.mark.parametrize("base", ["a + b + c + d + e", "a:b + c + b:d"])
def test_a_high_power_is_the_highest_that_differs(base):
    expected = formulaic.Formula(f"({base})**5", _ordering="none")
    for power in (5, 10, 10**6):
        assert list(map(str, parse(f"({base})**{power}").terms)) == list(map(str, expected))


@pytest.mark.parametrize(
    ("right", "limit"),
    [
        (" + ".join(NAMES), "1,000"),
        (" * ".join(NAMES[:20]), "1,000"),
        (f"({' + '.join(NAMES[:30])})**9", "1,000"),
        (":".join(f"C(male + {k})" for k in range(20)), "10"),
        (f"I({' + '.join(['age'] * 250)})", "200"),
        (f"I({' + '.join(['age'] * 25_000)})", "200"),
    ],
    ids=range(6),
)
def test_formulas_that_are_too_large(data, right, limit):
    with pytest.raises(SpillregError, match=f"the limit is {limit}\\."):
        fit(f"Y ~ {right}", data)


def test_code_just_under_the_limit_runs(data):
    x = model_matrix(f"0 + I({' + '.join(['male'] * 199)})", data)
    np.testing.assert_array_equal(x.iloc[:, 0], 199 * data["male"])


@pytest.mark.parametrize(
    "call",
    [
        lambda: design.simple(3).simulate(300, reps=10**9),
        lambda: design.simple(3).simulate(10**9),
        lambda: design.simple(10**4).power(100, 0.2),
        lambda: design.simple(10**9),
        lambda: design.optimal(100, criterion="worst"),
        lambda: fit("Y ~ D", roster(0)).bootstrap(10**12),
        lambda: fit("Y ~ peers(D, rule=max)", roster(0, 2, (40_000,))),
    ],
)
def test_work_that_is_too_large(call):
    with pytest.raises(SpillregError, match="the limit is"):
        call()


@pytest.mark.parametrize("cap", [None, 0.3])
def test_the_optimal_design_for_large_groups_beats_its_neighbours(cap):
    best = design.optimal(100, icc=0.1, max_share=cap)
    names = ["D", *(f"spill[D={d},S={s}]" for d in (0, 1) for s in range(1, 100))]

    def loss(q):
        return (design.fixed_margins(q).std_errors(10**7, icc=0.1, effects=names) ** 2).sum()

    assert best.share_treated <= (cap or 1) + 1e-9
    for middle in (1, 50, 98):
        step = np.zeros(101)
        step[middle - 1 : middle + 2] = np.array([1, -2, 1]) * best.q.min() / 20
        assert loss(best.q) < min(loss(best.q + step), loss(best.q - step))


@quiet
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "rule",
    [
        '"ordered", k=2, distance=[x, y]',
        '"ordered", k=2, distance=[grade, school], order=age',
        '"ordered", k=3, distance=school',
        '"ordered", k=1, order=[grade, school]',
        '"ordered", k=2, order=[grade, partial]',
        '"ordered", k=2, distance=partial',
        '"stratified", distance=[grade, school], rings=[0, 2], additive=True',
        '"stratified", distance=partial, rings=[0.1], additive=True',
    ],
)
def test_large_groups_give_what_every_pair_gives(rule, seed, monkeypatch, recwarn):
    data = roster(seed, groups=8, sizes=(3, 60, 90))
    data["partial"] = data["x"].round(1).mask((data["household"] == 0) & (data["age"] > 16))
    formula = f"0 + peers(D, rule={rule})"
    expected = pd.DataFrame(model_matrix(formula, data, sizes="ignore"))
    said = [str(warning.message) for warning in recwarn]
    recwarn.clear()
    monkeypatch.setattr("spillreg.exposure.peers.neighbor_search.LARGE_GROUP", 20)
    pd.testing.assert_frame_equal(
        pd.DataFrame(model_matrix(formula, data, sizes="ignore")), expected
    )
    assert {str(warning.message) for warning in recwarn} <= set(said)


def test_the_manual_has_every_limit():
    page = (ROOT / "vignettes/performance.md").read_text("utf-8").partition("## Limits")[2]
    values = [value for name, value in vars(limits).items() if name.isupper()]
    assert [value for value in values if f"| {value:,} |" not in page] == []
