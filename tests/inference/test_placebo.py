"""`placebo` against a loop of refits on the same draws."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import quiet
from worlds.designs import Design

import spillreg
from spillreg import IdentificationError, OptionError, compare, fit, randomized
from spillreg.core.errors import muted


def by_refitting(formula, data, options, draws, seed):
    """Only the draws come from the package. Each is written into the data, and fitted afresh."""
    result = fit(formula, data, engine="moments", **options)
    mechanism, tables = result._estimate.sample.assignment.mechanism, []
    actual = mechanism.population.saturations
    for draw in mechanism.redraws(np.random.default_rng(seed), draws):
        other = data.assign(D=draw.codes)
        if draw.saturations is not None:
            values = data["level"].groupby(actual).first()
            other["level"] = np.where(actual < 0, data["level"], values.reindex(draw.saturations))
        if draw.seats is not None:
            other["household"] = data["household"].to_numpy()[draw.seats]
        try:
            with muted():
                tables.append(fit(formula, other, engine="moments", **options).tidy())
        except IdentificationError:
            continue
    drawn = pd.concat(tables).dropna()
    drawn["extreme"] = drawn["statistic"].abs() >= result.tstats.abs().reindex(drawn.index) - 1e-9
    by_effect = drawn.assign(rejects=drawn["pvalue"] < 0.05).groupby(level=0)
    expected = {
        "pvalue": (1 + by_effect["extreme"].sum()) / (1 + by_effect.size()),
        "mean": by_effect["estimate"].mean(),
        "sd": by_effect["estimate"].std(),
        "std_error": by_effect["std_error"].mean(),
        "rejection": by_effect["rejects"].mean(),
    }
    return result, pd.DataFrame(expected)


def assert_equals_refits(formula, data, options):
    result, expected = by_refitting(formula, data, options, 19, 3)
    found = result.placebo(19, seed=3).tidy()
    expected = expected.reindex(found.index)
    expected["pvalue"] = expected["pvalue"].where(result.tstats[found.index].notna())
    assert found["mean"].notna().any()
    np.testing.assert_allclose(found, expected, atol=1e-8)


@quiet
@pytest.mark.parametrize("seed", [0, 3, 4, 7, 15, 17, 18, 24, 37, 45])
def test_on_random_designs(seed):
    design = Design(seed, scale=0.3)
    assert_equals_refits(design.formula, design.draw(np.random.default_rng(0)), design.options)


@quiet
@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("peers(D) + I(D * age) + C(male) | school", {"vcov": "CR2"}),
        ("pooled(S>0) * center(age, sample=True)", {"subset": "D == 0 or male == 1"}),
        ("D", {"weights": "age"}),
    ],
)
def test_whatever_reads_the_treatment_is_computed_again(data, right, options):
    assert_equals_refits(f"Y ~ {right}", data, {"assignment": randomized(strata="male"), **options})


@quiet
def test_groups_formed_at_random_are_formed_again(data):
    assert_equals_refits("Y ~ lim(D)", data, {"assignment": randomized(groups=True, strata="male")})


@pytest.mark.parametrize("way", ["strata", "p"])
def test_a_unit_is_redrawn_once_for_all_periods(data, way):
    start = np.where(data["D"], 1 + data["male"], 9)
    waves = [data.assign(wave=t, D=1 * (start <= t), p=[0, 0.3, 0.6][t]) for t in range(3)]
    long = pd.concat(waves).rename_axis("child").reset_index()
    declared = randomized(strata="school") if way == "strata" else randomized(p="p")
    result = fit("Y ~ lim(D) | wave", long, unit="child", time="wave", assignment=declared)
    (draw,) = result._estimate.sample.assignment.mechanism.redraws(np.random.default_rng(0), 1)
    histories = draw.codes.reshape(3, -1)
    assert not histories[0].any()
    assert (np.diff(histories, axis=0) >= 0).all()
    assert (histories[2] != data["D"]).mean() > 0.3
    with pytest.raises(OptionError, match="unit= as well as time="):
        fit("Y ~ lim(D) | wave", long, time="wave", assignment=declared).placebo(19)


@quiet
def test_the_verdict_the_table_and_the_figure():
    data = spillreg.datasets.households(40, seed=0)
    thin = fit("Y ~ pooled(S>0)", data, assignment=randomized())
    placebo = thin.placebo(300, seed=0)
    assert placebo.verdict.startswith("The errors do not hold")
    assert "cannot show a bias" in " ".join(str(placebo).split())
    for given in (placebo, placebo.tidy(), [placebo]):
        text = " ".join(str(compare(thin, adjusted=given)).split())
        assert "not corrected for multiple tests" in text
        assert f"[{placebo.tidy().loc['D', 'pvalue']:.3f}]" in text
    marks = placebo.plot().lines[-1].get_xdata()
    np.testing.assert_allclose(marks, thin.tstats[1:])
    sound = fit("Y ~ lim(D)", spillreg.datasets.households(300), assignment=randomized())
    assert pickle.loads(pickle.dumps(sound)).placebo(300, 0).verdict.startswith("The errors hold")


@quiet
def test_refusals(data):
    declared = {"assignment": randomized()}
    data["took"], data["arm"] = data["D"] * (data["age"] > 11), data["D"] * (1 + data["male"])
    offered = fit("Y ~ lim(took, instrument=D)", data, **declared)
    controls = data.assign(Y=data["Y"].where(data["D"] == 0))
    for result, message in [
        (fit("Y ~ lim(D)", data), "Fit with assignment="),
        (offered, "intention_to_treat"),
        (fit("Y ~ lim(D)", controls, subset="D == 0", **declared), "not collected where D=1"),
        (fit("Y ~ lim(D)", data, subset=data["D"] == 0, **declared), 'subset="D == 0"'),
        (fit("Y ~ lim(arm > 0)", data, subset="arm < 2", **declared), "a column of its own"),
    ]:
        with pytest.raises(OptionError, match=message):
            result.placebo(19)
    pd.testing.assert_frame_equal(
        offered.intention_to_treat().placebo(19, 0).tidy(),
        fit("Y ~ lim(D)", data, **declared).placebo(19, 0).tidy(),
    )
