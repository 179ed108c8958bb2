"""What maintaining.md says it takes to add a rule, a covariance, a mechanism and a kind of peer."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from figures import everything
from oracles import with_exposure
from support import quiet
from worlds.groups import roster

from spillreg import compare, decompose, design, fit, randomized
from spillreg.assignment.mechanisms.base import Draw, Mechanism
from spillreg.estimation.covariances import COVARIANCES, Covariance
from spillreg.exposure.levels import Exposure, Exposures, Level
from spillreg.exposure.peers.base import Peers
from spillreg.exposure.rules import RULES, Rule
from spillreg.exposure.treatment import Treatment
from spillreg.inference import readings
from spillreg.inference.estimand import Assumption


class AtLeast(Rule):
    name, arguments, notation = "at_least", ("threshold",), "many says that enough are treated."

    def __init__(self, given, peers):
        self.threshold = given.value("threshold", 1)

    def expose(self, treatment):
        codes = (treatment.treated_peers >= self.threshold).astype(int)
        possible = dict.fromkeys(treatment.peers.distinct_counts, (0, 1))
        levels = Level("few", "few"), Level("many", "many")
        return Exposures((Exposure("enough", codes, levels, possible),))


def test_a_rule_added_in_one_place_is_fitted_tested_and_plotted(data, monkeypatch):
    monkeypatch.setitem(RULES, "at_least", AtLeast)
    toy = fit('Y ~ peers(D, rule="at_least", threshold=2) | school', data)
    same = fit("Y ~ pooled(S>=2) | school", data)
    assert list(toy.params.index[2:]) == ["spill[D=0,many]", "spill[D=1,many]"]
    np.testing.assert_allclose(toy.tidy(), same.tidy())
    np.testing.assert_allclose(toy.cells(), same.cells())
    assert toy.test_no_spillover().stat == pytest.approx(same.test_no_spillover().stat)
    assert toy.randomization_test(99, seed=0).groups == 200
    assert [tick.get_text() for tick in toy.plot(words=False).get_xticklabels()] == ["few", "many"]
    assert AtLeast.notation in " ".join(toy.summary().split())
    assert "many" in compare(toy).to_latex()
    assert decompose(toy, fit("Y ~ peers(D) | school", data)).weights.shape == (6, 4)
    assert pickle.loads(pickle.dumps(toy)).params.equals(toy.params)


class Described(AtLeast):
    def describe(self, level, vocabulary):
        return vocabulary.peers(
            f"{'at least' if level.label == 'many' else 'under'} {self.threshold}"
        )

    def define(self, vocabulary):
        return f"The exposure is whether {vocabulary.column('D')} reached enough peers."


def test_a_rule_names_its_own_rows_and_defines_its_exposure(data, monkeypatch):
    def texts(rule, labels=None):
        monkeypatch.setitem(RULES, "at_least", rule)
        toy = fit('Y ~ peers(D, rule="at_least", threshold=2)', data)
        style = {"words": True, "labels": labels}
        return toy.to_frame(**style).index[1], toy.to_markdown(**style)

    name, notes = texts(AtLeast)
    assert name == "Untreated, exposure many"
    assert AtLeast.notation in notes
    assert "untreated units with exposure few" in notes
    name, notes = texts(Described, {"D": "Cash"})
    assert name == "Untreated, at least 2 treated peers"
    assert "whether Cash reached enough peers" in notes
    assert "untreated units with under 2 treated peers" in notes


class HC0(Covariance):
    name = label = "HC0"

    def meat(self, residuals):
        return self.influence.meat(residuals, None)


def test_a_covariance_added_in_one_place_serves_every_method(data, monkeypatch):
    monkeypatch.setitem(COVARIANCES, "HC0", HC0)
    found = fit("Y ~ D + age + male", data, vcov="HC0")
    expected = smf.ols("Y ~ D + age + male", data).fit(cov_type="HC0")
    np.testing.assert_allclose(found.cov, expected.cov_params())
    assert found.test("age = 0, male = 0").stat == pytest.approx(
        expected.f_test("age = 0, male = 0").fvalue
    )
    assert "HC0" in found.summary()


class OnePerGroupOrNone(Mechanism):
    """Each group treats one member, or nobody, by a coin flip. Only `redraws` is written."""

    def redraws(self, rng, count, fixed=None):
        groups = self.population.groups
        seats = pd.Series(groups).groupby(groups).cumcount().to_numpy()
        for _ in range(count):
            yield Draw((seats == rng.integers(0, 6, groups.max() + 1)[groups]).astype(np.int8))


def test_a_mechanism_added_in_one_place_weights_controls_and_redraws(data, monkeypatch):
    plan = design.fixed_margins([0.5, 0.5, 0, 0])
    data["D"] = plan.assign(data, seed=0)
    known = fit("Y ~ pooled(S>0)", data, assignment=randomized(design=plan), subset="D == 0")
    monkeypatch.setattr("spillreg.assignment.mechanisms.choose.Complete", OnePerGroupOrNone)
    toy = fit("Y ~ pooled(S>0)", data, assignment=randomized(), subset="D == 0")
    np.testing.assert_allclose(
        toy.exposure_probabilities(), known.exposure_probabilities(), atol=0.02
    )
    np.testing.assert_allclose(toy.params, known.params, atol=0.005)
    assert toy.placebo(39, seed=0).tidy()["sd"].iloc[0] == pytest.approx(
        toy.std_errors.iloc[-1], rel=0.4
    )
    assert toy.randomization_test(99, seed=0).draws == 99


class Circle(Peers):
    """Each row's peers are the two after it."""

    def __init__(self, length):
        self.next = (np.arange(length)[:, None] + [1, 2]) % length

    @property
    def counts(self):
        return np.full(len(self.next), 2)

    def total(self, values):
        return values[self.next].sum(axis=1)

    def neighbor_lists(self, units=None):
        units = np.arange(len(self.next)) if units is None else units
        yield units, np.sort(self.next[units], axis=1)


class Defaults:
    names = ()

    def value(self, name, default=None):
        return default


@pytest.mark.parametrize("name", ["exchangeable", "share"])
def test_rules_need_only_the_interface_of_peers(name):
    codes = np.random.default_rng(0).integers(0, 2, 50).astype(np.int8)
    circle = Circle(50)
    exposure = RULES[name](Defaults(), circle).expose(Treatment(circle, codes, "D")).parts[0]
    np.testing.assert_array_equal(exposure.codes, np.roll(codes, -1) + np.roll(codes, -2))


@quiet
def test_groups_of_over_255_are_counted_right():
    data = with_exposure(roster(0, groups=6, sizes=(3, 256, 700)))
    found = fit("Y ~ lim(D)", data, sizes="ignore", vcov="iid").params
    np.testing.assert_allclose(found, smf.ols("Y ~ D + I(S / n)", data).fit().params)


@quiet
@pytest.mark.parametrize("seed", range(12))
def test_extreme_weights_on_chained_effects_give_nan_or_an_error(seed, engine):
    """x is the sum of two effects, so no weights can identify it."""
    rng = np.random.default_rng(seed)
    first = np.arange(600) // 6
    second = (np.arange(600) + 3) // 6
    data = pd.DataFrame({"a": first, "b": second, "w": 10 ** rng.uniform(-6, 6, 600)})
    data["x"] = rng.normal(size=101)[first] + rng.normal(size=101)[second]
    data[["Y", "z"]] = rng.normal(size=(600, 2))
    root = np.sqrt(data[["w"]].to_numpy())
    dummies = pd.get_dummies(data[["z", "a", "b"]], columns=["a", "b"], dtype=float).iloc[:, :-1]
    expected = np.linalg.lstsq(dummies * root, data[["Y"]] * root, rcond=0)[0][0, 0]
    try:
        found = fit("Y ~ z + x | a + b", data, weights="w", vcov="HC1", engine=engine).params
    except ValueError as error:
        found = str(error)
    if isinstance(found, str):
        assert "did not converge" in found
    else:
        assert np.isnan(found["x"])
        assert found["z"] == pytest.approx(expected, rel=1e-5)


def test_an_assumption_added_in_one_place_reaches_every_output(data, monkeypatch):
    def assumptions_of(sample, effect):
        if effect.own == 1 and effect.level:
            yield Assumption.CONSTANT_WITHIN_BINS

    monkeypatch.setattr(readings, "assumptions_of", assumptions_of)
    result = fit("Y ~ pooled(S>0)", data)
    claim = "assumes that spillovers are constant within each range."
    assert f"The estimate of spill[D=1,S>0] {claim}" in " ".join(result.summary().split())
    for text in (
        result.to_markdown(words=True),
        everything(result.plot().figure),
        result.methods().text,
    ):
        assert f"The estimate of “Treated, at least 1 treated peer” {claim}" in text
