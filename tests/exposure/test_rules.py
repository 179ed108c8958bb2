"""Each rule's exposure against a loop over units."""

import itertools
import math
import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from oracles import units_and_peers, with_exposure
from support import assert_same_fit, quiet
from worlds.groups import roster

from spillreg import SpillregWarning, fit, model_matrix


def apart(unit, peer):
    return math.hypot(unit.x - peer.x, unit.y - peer.y)


def count(peers, condition=lambda peer: True):
    return sum(peer.D for peer in peers if condition(peer))


def vector(peers, key, k=None):
    bits = "".join(str(peer.D) for peer in sorted(peers, key=key)[:k])
    return [f"peers={bits}"] * ("1" in bits)


def strata(counts, additive):
    labels = [f"S({kind})={s}" for kind, s in counts.items() if s or not additive]
    return labels if additive else [",".join(labels)] * any(counts.values())


def by_sex(unit, peers):
    return {f"male={m}": count(peers, lambda p, m=m: p.male == m) for m in (0, 1)}


def by_ring(unit, peers):
    bands = {"<=1": (-1, 1), "1-2": (1, 2), ">2": (2, math.inf)}
    return {k: count(peers, lambda p, b=b: b[0] < apart(unit, p) <= b[1]) for k, b in bands.items()}


def weighted(v):
    return int(v @ np.arange(1, len(v) + 1)) % 3


def custom(unit, peers):
    h = weighted(np.array([peer.D for peer in sorted(peers, key=lambda p: p.age)]))
    return [f"h={h}"] * (h != 0)


RULES = {
    "peers(D)": lambda u, ps: [f"S={count(ps)}"] * (count(ps) > 0),
    'peers(D, rule="none")': lambda u, ps: [],
    'peers(D, rule="share")': lambda u, ps: [f"P={Fraction(count(ps), len(ps))}"] * (count(ps) > 0),
    'peers(D, rule="stratified", by=male)': lambda u, ps: strata(by_sex(u, ps), False),
    'peers(D, rule="stratified", by=male, additive=True)': lambda u, ps: strata(
        by_sex(u, ps), True
    ),
    'peers(D, rule="stratified", distance=[x, y], rings=[1, 2])': lambda u, ps: strata(
        by_ring(u, ps), False
    ),
    'peers(D, rule="stratified", distance=[x, y], rings=[1, 2], additive=True)': lambda u, ps: (
        strata(by_ring(u, ps), True)
    ),
    'peers(D, rule="ordered", order=age)': lambda u, ps: vector(ps, lambda p: p.age),
    'peers(D, rule="ordered", order=grade)': lambda u, ps: vector(ps, lambda p: p.grade),
    'peers(D, rule="ordered", order=[male, -age], k=2)': lambda u, ps: vector(
        ps, lambda p: (p.male, -p.age), 2
    ),
    'peers(D, rule="ordered", distance=[x, y], k=3)': lambda u, ps: vector(
        ps, lambda p: apart(u, p), 3
    ),
    'peers(D, rule="ordered", distance=grade, order=age)': lambda u, ps: vector(
        ps, lambda p: (abs(p.grade - u.grade), p.age)
    ),
    "peers(D, rule=weighted, order=age)": custom,
    "pooled(1<=S<=2, S>2)": lambda u, ps: [["1<=S<=2", "S>2"][count(ps) > 2]] * (count(ps) > 0),
    "pooled(P>1/3)": lambda u, ps: ["P>1/3"] * (3 * count(ps) > len(ps)),
}


@quiet
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("term", RULES)
def test_exposure_equals_a_loop(term, seed):
    data = roster(seed, groups=40, sizes=(1, 2, 3, 4, 6))
    x = model_matrix(term, data).filter(like="spill")
    expected = {
        unit.Index: {f"spill[D={unit.D},{label}]" for label in RULES[term](unit, peers)}
        for unit, peers in units_and_peers(data)
    }
    assert {index: set(x.columns[row == 1]) for index, row in x.iterrows()} == expected
    assert x.any().all()


@pytest.mark.parametrize("sizes", [(1, 2, 3, 5), (127, 128, 129), (255, 256, 300)])
def test_shares_and_means_equal_pandas_at_any_size(sizes):
    data = with_exposure(roster(0, groups=12, sizes=sizes))
    x = model_matrix('lim(D, denominator="group") + peer_mean(age)', data)
    data = data[data["n"] > 0]
    others = data.groupby("household")["age"].transform("sum") - data["age"]
    np.testing.assert_allclose(x["peer_share"], data["S"] / (data["n"] + 1))
    np.testing.assert_allclose(x["peer_mean(age)"], others / data["n"])


@pytest.mark.parametrize("k", [1, 2, 4])
def test_the_tie_warning_counts_the_units_whose_cell_can_change(k):
    data = roster(2, groups=30, sizes=(3, 5))
    expected = sum(
        len({str(vector(order, lambda p: p.grade, k)) for order in itertools.permutations(peers)})
        > 1
        for _, peers in units_and_peers(data)
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model_matrix(f'peers(D, rule="ordered", order=grade, k={k})', data)
    assert f"the cell of {expected} units depends on ties" in str(caught[0].message)


@quiet
def test_rounding_error_neither_breaks_a_tie_nor_moves_a_ring():
    data = pd.DataFrame({"household": 1, "x": [0.3, 0.5, 0.1], "D": [0, 1, 0]})
    assert abs(0.5 - 0.3) != abs(0.1 - 0.3)
    with pytest.warns(SpillregWarning, match="1 unit depends on ties"):
        model_matrix('peers(D, rule="ordered", distance=x)', data)
    x = model_matrix(
        'peers(D, rule="stratified", distance=x, rings=0.1, additive=True)',
        data.assign(x=[0.7, 0.8, 5]),
    )
    assert x["spill[D=0,S(<=0.1)=1]"].tolist() == [1, 0, 0]


@quiet
@pytest.mark.parametrize("sizes", [(2, 3), (12, 70)])
def test_a_custom_rule_is_called_once_for_each_distinct_vector(sizes):
    data, seen = roster(3, groups=20, sizes=sizes), []

    def rule(v):
        seen.append(tuple(v))
        return v.any()

    model_matrix("peers(D, rule=rule)", data)
    vectors = {tuple(peer.D for peer in peers) for _, peers in units_and_peers(data)}
    assert sorted(seen) == sorted(vectors | {(0,) * (size - 1) for size in sizes})


def test_a_custom_rule_that_depends_on_row_order_gets_a_warning(data):
    with pytest.warns(SpillregWarning, match="broken by row order"):
        fit("Y ~ peers(D, rule=lambda v: v[0])", data)
    found = fit("Y ~ peers(D, rule=lambda v: len(v) - sum(v))", data).params
    assert found["spill[D=0,h=0]"] == pytest.approx(
        fit("Y ~ peers(D)", data).params["spill[D=0,S=2]"]
    )


@quiet
@pytest.mark.parametrize("term", [t for t in RULES if "order=grade" not in t] + ["lim(D)"])
def test_row_order_labels_and_index_change_nothing(term, engine):
    data, rng = roster(4, groups=150), np.random.default_rng(0)
    names = dict(enumerate(f"h{k}" for k in rng.permutation(150)))
    changed = data.sample(frac=1, random_state=1).set_axis([7] * len(data))
    changed["household"] = changed["household"].map(names)
    formula = f"Y ~ {term} + x + C(school)"
    assert_same_fit(fit(formula, changed, engine=engine), fit(formula, data, engine=engine))
