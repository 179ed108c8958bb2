"""Categorical and constant variables, plain treatments and normalized differences."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from oracles import with_exposure
from scipy import stats
from support import quiet
from worlds.groups import roster

import spillreg
from spillreg import DataError, OptionError, SpillregWarning, balance, randomized
from spillreg.cli import main

REGIONS = ["east", "north $1_a", "west"]


@pytest.fixture
def frame():
    data = with_exposure(roster(0, 150, (3,)))
    data["region"] = np.array(REGIONS)[data.grade % 3]
    data["arm"] = np.array(["cash", "none", "food"])[data.village % 3]
    return data


@pytest.mark.parametrize("name", ["region", "C(region)"])
def test_each_level_has_a_row_and_the_variable_one_test(frame, name):
    frame["region"] = frame.region.mask(frame.x > 1.5)
    table = balance(f"age + {name} ~ peers(D)", frame, draws=99)
    shares = pd.crosstab(frame.cell, frame.region, normalize="index")
    for level in REGIONS:
        row = f"{name}[{level}]"
        assert table.means[row] == pytest.approx(shares.loc[0, level])
        expected = shares[level].iloc[1:] - shares.loc[0, level]
        np.testing.assert_allclose(table.tidy().loc[row, "estimate"], expected, atol=1e-12)
    assert list(table.pvalues.index) == ["age", name]
    assert table.joint.df[0] == 15
    # The test is that of any two of the three indicators.
    for left in ("I(region == 'east') + I(region == 'west')", "east + north"):
        known = frame.region.notna()
        made = frame.assign(east=frame.grade % 3 == 0, north=frame.grade % 3 == 1)
        by_hand = balance(f"{left} ~ peers(D)", made, subset=known, draws=99)
        assert by_hand.joint.pvalue == table.pvalues[name]
    text = table.to_frame(labels={"region": "Region", "west": "West"}, words=True)
    assert {"Region", "Region: north $1_a", "Region: West"} <= set(text.index)


def test_a_level_that_the_sample_lacks_has_no_row_and_an_id_is_refused(frame):
    table = balance("C(grade) ~ D", frame, subset="grade > 0", draws=19)
    assert list(table.means.index) == [f"C(grade)[{k}]" for k in (1, 2, 3)]
    with pytest.raises(DataError, match="150 levels"):
        balance("C(household) ~ D", frame)


@pytest.mark.parametrize("value", [0.1, "north"])
def test_a_constant_has_a_row_and_a_warning_and_changes_no_test(frame, value):
    frame["same"] = value
    with pytest.warns(SpillregWarning, match="`same` never varies") as caught:
        table = balance("age + same ~ peers(D) | school", frame, draws=99, below="normalized")
    assert len(caught) == 1
    assert table.means.iloc[1] == pytest.approx(0.1 if value == 0.1 else 1)
    assert np.isnan(table.pvalues["same"])
    assert (table.tidy()["estimate"].iloc[5:] == 0).all()
    assert table.joint.stat == balance("age ~ peers(D) | school", frame, draws=19).joint.stat
    assert "NaN" not in str(table)
    with pytest.warns(SpillregWarning, match="never varies"):
        assert balance("same ~ peers(D)", frame).joint is None


@quiet
def test_a_level_that_the_treatment_determines_is_imbalance(frame):
    frame["kind"] = np.where(frame.D == 1, "a", np.where(frame.male == 1, "b", "c"))
    assert balance("kind ~ D", frame, draws=99).pvalues["kind"] == 0.01


@pytest.mark.parametrize("right", ["arm + x | school", "C(arm) + x + C(school)"])
def test_a_plain_arm_is_a_regression_on_its_indicators(frame, right):
    frame.loc[:20, "household"] = 1000 + np.arange(21)  # A unit needs no peers for it.
    table = balance(f"age ~ {right}", frame, vcov="CR1", draws=19)
    model = smf.ols("age ~ C(arm, Treatment('none')) + x + C(school)", frame)
    expected = model.fit(cov_type="cluster", cov_kwds={"groups": frame.household})
    found = table.tidy().loc["age"]
    assert list(found.index) == ["arm=cash", "arm=food"]
    np.testing.assert_allclose(found["estimate"], expected.params.iloc[1:3])
    np.testing.assert_allclose(found["std_error"], expected.bse.iloc[1:3])
    assert table.means["age"] == pytest.approx(frame.age[frame.arm == "none"].mean())
    assert "of untreated units. The next columns are differences" in " ".join(str(table).split())


def test_the_control_arm_can_be_named_and_a_binary_treatment_has_any_name(frame):
    means = frame.groupby("arm").age.mean()
    table = balance("age ~ arm", frame, control="food", draws=19)
    np.testing.assert_allclose(table.tidy()["estimate"], means[["cash", "none"]] - means["food"])
    renamed = balance("age ~ won", frame.rename(columns={"D": "won"}), draws=99)
    assert renamed.joint.pvalue == balance("age ~ D", frame, draws=99).joint.pvalue
    with pytest.raises(DataError, match="dose=True"):
        balance("age ~ x", frame)
    with pytest.raises(OptionError, match="Give it to the term"):
        balance("age ~ peers(D)", frame, control=0)


def test_normalized_differences_are_over_the_two_cells_spread(frame):
    table = balance("age + region ~ peers(D)", frame, draws=19, below="normalized")
    for name, values in {"age": frame.age, "region[west]": frame.region == "west"}.items():
        means, variances = (
            values.astype(float).groupby(frame.cell).agg(f) for f in ("mean", "var")
        )
        expected = ((means - means[0]) / np.sqrt((variances + variances[0]) / 2)).iloc[1:]
        np.testing.assert_allclose(table.normalized[name], expected)
        assert f"[{expected[12]:.3f}]" in str(table)
    assert "Normalized" not in table.to_markdown(below="std_error")
    slopes = balance("age ~ lim(D)", frame, draws=19)
    np.testing.assert_allclose(slopes.normalized, slopes.tidy()["estimate"] / frame.age.std())


@quiet
def test_with_separate_sizes_each_cell_has_the_baseline_of_its_size():
    data = with_exposure(roster(1, 200, (2, 3)))
    data["age"] *= data.n
    found = balance("age ~ peers(D)", data, sizes="separate", draws=19).normalized["age"]
    cell, base = (data.age[(data.n == 2) & (data.cell == code)] for code in (11, 0))
    expected = (cell.mean() - base.mean()) / np.sqrt((cell.var() + base.var()) / 2)
    assert found["D=1,S=1,n=2"] == pytest.approx(expected)


@quiet
def test_latex_shows_no_code_and_a_dose_without_zeros_has_the_samples_mean(frame):
    table = balance("C(grade) + np.log(age) ~ lim(w, dose=True)", frame, draws=19)
    assert table.means["np.log(age)"] == pytest.approx(np.log(frame.age).mean())
    assert "Baseline" not in str(table)
    assert not any(code in table.to_latex() for code in ("C(", "np.", "peer\\_"))


@quiet
def test_a_tiny_category_in_a_large_sample_is_not_imbalance():
    """An arm often has none of it, and a sandwich takes that share of zero as exact."""
    rng, rejected = np.random.default_rng(0), 0
    for _ in range(25):
        data = {"household": np.arange(3000), "arm": rng.choice(3, 3000, p=[0.2, 0.2, 0.6])}
        data["rare"] = np.where(rng.permutation(3000) < 7, "yes", "no")
        test = balance("rare ~ arm", data, draws=39, seed=rng, engine="moments").joint
        rejected += test is None or test.pvalue <= 0.05
    assert rejected <= stats.binom.ppf(0.99, 25, 0.05)


def test_the_command_gives_the_table_of_the_function(frame, tmp_path, capsys):
    frame["arm"] = frame.grade % 3 / 4
    frame.to_csv(path := tmp_path / "baseline.csv", index=False)
    flags = ["--control", "0.25", "--below", "normalized", "--words", "--strata", "male"]
    command = ["balance", str(path), "age + region ~ arm", "--draws", "99", *flags]
    assert main([*command, "--out", str(tmp_path / "table.tex")]) == 0
    options = {"below": "normalized", "words": True, "assignment": randomized(strata="male")}
    table = balance("age + region ~ arm", spillreg.read(path), control=0.25, draws=99, **options)
    assert capsys.readouterr().out == f"{table}\n"
    assert (tmp_path / "table.tex").read_text() == table.to_latex()
    assert main([*command, "--out", str(tmp_path / "table.png")]) == 2
    assert main([*command, "--out", str(path), "--force"]) == 2
    assert "is the data file" in capsys.readouterr().err
