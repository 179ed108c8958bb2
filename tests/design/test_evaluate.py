"""`evaluate` against closed forms, and against whole experiments that are fitted one by one."""

import warnings

import numpy as np
import pandas as pd
import pytest
from conftest import real_file
from scipy import stats
from worlds.places import census

import spillreg
from spillreg import design, randomized
from spillreg.core.errors import muted
from spillreg.design import diagnosands, experiments
from spillreg.design.experiments import Experiments
from spillreg.inference.resampling.refits import Refits
from spillreg.report.figures import planning

pytestmark = pytest.mark.filterwarnings("ignore::spillreg.SpillregWarning")


@pytest.fixture(autouse=True)
def _few_draws(monkeypatch):
    """Most of these tests match numbers exactly, for which a handful of draws is enough."""
    monkeypatch.setattr("spillreg.core.options.draws", int)
    monkeypatch.setattr(diagnosands, "_RESAMPLES", 2)


def evaluate(formula, roster=None, assignment=None, **options):
    roster, assignment = census() if roster is None else roster, assignment or randomized(share=0.5)
    options = {"draws": 4, "seed": 0} | options
    return design.evaluate(formula, roster, assignment=assignment, **options)


def random_study(case):
    """The kinds of peer and the terms take turns, and the rest is drawn."""
    rng, roster = np.random.default_rng(case), census(seed=case)
    ends = np.repeat(roster["id"].to_numpy(), 2)
    ties = pd.DataFrame({"a": ends, "b": (ends + rng.integers(1, 6, len(ends))) % len(roster)})
    peers = [
        {"group": "household"},
        {"network": spillreg.network(ties, source="a", target="b", direction="out"), "unit": "id"},
        {"network": spillreg.nearby(1.2, x="x", y="y")},
        {"network": spillreg.nearby(1.6, x="x", y="y", site="household")},
    ][case % 4]
    term = ["peers(D)", "pooled(S>0)", "lim(D) * age", "lim(D, control='control')", "lim(D)"][
        case % 5
    ]
    share = {"cash": 0.3, "loan": 0.3} if "control" in term else float(rng.uniform(0.25, 0.4))
    declared = {str(rng.choice(["share", "p"])): share}
    if "share" in declared and rng.random() < 0.5:
        declared["strata"] = "district"
    if case % 4 and "lim" in term and rng.random() < 0.6:
        declared["clusters"] = "zone"
    elif case % 4 < 3 and "lim" in term:
        declared["eligible"] = "poor"
    if case == 8:
        term, declared = "saturation(D, level)", {}
    return f"{term} + age", roster, randomized(**declared), peers


@muted()
def whole_experiment(right, data, plan, peers, effect):
    """Each effect's estimate, interval and p-value, from `fit` and `policy`."""
    columns = spillreg.model_matrix(right, data, **peers)
    shift = sum(columns[name] * value for name, value in effect.items() if name in columns)
    data = data.assign(Y=data["before"].add(shift, fill_value=0))
    try:
        fit = spillreg.fit(f"Y ~ {right}", data, assignment=plan, engine="moments", **peers)
    except spillreg.IdentificationError:
        return pd.DataFrame(columns=["estimate", "upper", "pvalue"], dtype=float)
    table = fit.tidy()
    by_arm = {f"overall[{arm}]": {arm: 1} for arm in ("cash", "loan")}
    for name, p in (by_arm if "control" in right else {"overall": 1}).items():
        try:
            table.loc[name] = fit.policy(p).loc["overall"]
        except spillreg.IdentificationError:
            continue
    return table[["estimate", "upper", "pvalue"]].dropna()


def calls_of(owner, name, monkeypatch):
    """A list that gains the arguments of each call of a function."""
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or function(*given))
    return calls


@pytest.mark.parametrize("case", [0, 1, 2, 3, 8, 9])
def test_each_draw_is_a_whole_experiment_that_is_given_the_effects_and_fitted(case, monkeypatch):
    right, roster, plan, peers = random_study(case)
    names = evaluate(f"before ~ {right}", roster, plan, **peers).tidy().index
    sizes = np.random.default_rng(case).uniform(0.4, 1.2, len(names))
    effect = {name: size for name, size in zip(names, sizes, strict=True) if "overall" not in name}
    refits = calls_of(Refits, "under", monkeypatch)
    summaries = calls_of(diagnosands, "diagnosands", monkeypatch)
    found = evaluate(f"before ~ {right}", roster, plan, effect=effect, **peers).tidy()

    arms = np.array(["control", "cash", "loan"] if "control" in right else [0, 1])
    results = []
    for _, draw, _ in refits:
        data = roster.assign(D=arms[draw.codes])
        if draw.saturations is not None:
            data["level"] = np.array([0, 1 / 3, 1])[draw.saturations]
        results.append(whole_experiment(right, data, plan, peers, effect).reindex(names))
    estimates, uppers, pvalues = np.transpose(results, (2, 0, 1))
    drawn = summaries[0][0]
    assert np.isfinite(estimates).mean() > 0.5
    np.testing.assert_allclose(drawn.errors + drawn.truths, estimates, atol=1e-8)
    np.testing.assert_allclose(drawn.margins, uppers - estimates, rtol=1e-6)
    np.testing.assert_allclose(found["power"], (pvalues < 0.05).mean(axis=0))
    np.testing.assert_allclose(found["unidentified"], np.isnan(pvalues).mean(axis=0))


def test_equal_groups_agree_with_the_closed_forms(monkeypatch):
    monkeypatch.setattr(diagnosands, "_RESAMPLES", 100)
    plan, roster = design.two_stage(3), pd.DataFrame({"household": np.arange(1500) // 3})
    shared = {"sd": 2, "icc": 0.5}
    declared = randomized(design=plan)
    result = evaluate("~ peers(D)", roster, declared, effect=0.6, draws=300, **shared)
    names = list(result.tidy().index[:-1])
    shared["effects"] = names
    closed = pd.concat(
        [
            plan.std_errors(500, **shared),
            plan.mde(500, **shared),
            plan.power(500, 0.6, **shared),
        ],
        axis=1,
    )
    found, errors = (
        t.loc[names, closed.columns] for t in (result.tidy(), result.simulation_error())
    )
    assert len(names) == 5
    assert (errors / closed < 0.12).all(axis=None)
    assert ((found - closed).abs() < 3.5 * errors).all(axis=None)


def test_each_draw_has_a_new_outcome_with_the_stated_correlation(monkeypatch):
    plan = randomized(clusters="district", share=0.5)
    summaries = calls_of(diagnosands, "diagnosands", monkeypatch)
    result = evaluate("D", census(240), plan, icc=0.6, correlated="district", sd=3, draws=150)
    assert result.tidy()["std_error"]["D"] == pytest.approx(3 * np.sqrt(0.6 + 0.4 / 60), rel=0.2)
    # Four districts have six assignments, so one outcome would give only six estimates.
    assert len(np.unique(summaries[0][0].errors[:, 0].round(9))) == 150


def test_the_correlation_follows_groups_that_are_formed_at_random():
    roster = census().assign(girl=np.arange(180) % 5 < 2)
    options = {"assignment": randomized(groups=True), "draws": 60}
    apart, alike = (evaluate("lim(girl)", roster, icc=icc, **options) for icc in (0, 1))
    assert list(alike.tidy().index) == ["peer_share"]
    assert "There is no `overall`" in str(alike)
    assert alike.tidy()["mde"].iloc[0] > 1.15 * apart.tidy()["mde"].iloc[0]


def test_a_cell_that_the_first_draw_lacks_has_its_row_and_its_effect():
    roster, plan = census(120), randomized(p=0.2)
    effect = {"spill[D=1,S=2]": 50, "D": 0}
    table = evaluate("peers(D)", roster, plan, effect=effect, draws=60, vcov="iid").tidy()
    assert list(table.index[-3:]) == ["spill[D=1,S=1]", "spill[D=1,S=2]", "overall"]
    rare = table.loc["spill[D=1,S=2]"]
    assert rare["unidentified"] == pytest.approx((1 - 0.2**3) ** 40, abs=0.2)
    assert rare["power"] == pytest.approx(1 - rare["unidentified"])
    assert rare["mde"] == table["mde"]["overall"] == np.inf


def test_a_draw_without_pure_controls_does_not_measure_the_effects_against_others():
    plan = design.partial_population(3, [0, 1 / 3, 1], [0.05, 0.5, 0.45])
    declared = randomized(design=plan)
    result = evaluate("saturation(D, arm)", census(60), declared, draws=60, vcov="iid")
    assert result.tidy()["unidentified"]["cell[D=1,arm=1]"] == pytest.approx(0.95**20, abs=0.2)


def normal_errors(bias=0.0, reported=1.0, lost=0):
    """A grid of standard normal errors, as an estimator with these faults would give."""
    errors = np.append(stats.norm.ppf(np.arange(0.5, 4000) / 4000) + bias, [np.nan] * lost)[:, None]
    margins = np.where(np.isnan(errors), np.nan, 1.96 * reported)
    drawn = Experiments(["D"], errors, margins, np.full_like(errors, 2.8), symmetric=not bias)
    return diagnosands.diagnosands(drawn, 0.05, 0.8).iloc[0]


def test_no_fault_of_a_test_makes_its_minimum_detectable_effect_smaller():
    z = stats.norm.ppf
    assert normal_errors()[["mde", "power"]].tolist() == pytest.approx([2.8, 0.8], abs=0.01)
    assert normal_errors(reported=0.5)["mde"] == pytest.approx(2.8, abs=0.01)
    assert normal_errors(reported=0.5)["rejection"] == pytest.approx(0.327, abs=0.01)
    assert normal_errors(reported=2)["mde"] == pytest.approx(3.92 + z(0.8), abs=0.01)
    assert normal_errors(lost=500)["mde"] == pytest.approx(1.96 + z(0.9), abs=0.01)
    assert normal_errors(lost=500)["power"] == pytest.approx(0.8 * 8 / 9, abs=0.01)
    assert normal_errors(lost=1001)["mde"] == np.inf
    critical = np.sqrt(stats.ncx2.ppf(0.95, 1, 1))
    for bias in (-1, 1):
        assert normal_errors(bias)["mde"] == pytest.approx(critical + 1 + z(0.8), abs=0.01)


def test_errors_that_are_too_small_are_pointed_out():
    plan, options = randomized(clusters="district", share=0.5), {"vcov": "HC1", "draws": 40}
    result = evaluate("D", census(360), plan, icc=0.5, correlated="district", effect=1, **options)
    assert "the power is not, and is too high" in " ".join(str(result).split())
    assert result.tidy()["mde"]["D"] > 2 * result.tidy()["std_error"]["D"]


def test_the_island_households_have_the_published_figures():
    roster = pd.read_csv(real_file("island_households.csv"))
    plan, near = randomized(clusters="cluster", share=0.5), spillreg.nearby(0.25, x="x", y="y")
    result = evaluate("~ lim(D)", roster, plan, network=near)
    assert result.peers_outside == pytest.approx(0.15881848, abs=1e-8)
    assert 1 / result.effective_clusters == pytest.approx(0.02501862, abs=1e-8)


def test_designs_side_by_side_are_each_what_it_is_alone():
    roster, near = census(), spillreg.nearby(1.2, x="x", y="y")
    roster["$pair$"] = np.minimum(roster["household"] // 4, 12)
    plans = {name: randomized(clusters=name, share=0.5) for name in ("zone", "$pair$")}
    kept, result = roster.copy(), evaluate("lim(D)", roster, plans, network=near)
    pd.testing.assert_frame_equal(roster, kept)
    alone = evaluate("lim(D)", roster, plans["$pair$"], network=near)
    np.testing.assert_array_equal(result.tidy().loc["$pair$"], alone.tidy())

    x = roster["x"].to_numpy()
    ties = (np.abs(x[:, None] - x) <= 1.2) & ~np.eye(len(x), dtype=bool)
    for name in plans:
        labels = roster[name].to_numpy()
        outside = (ties & (labels[:, None] != labels)).sum(axis=1) / ties.sum(axis=1)
        assert result.peers_outside[name] == pytest.approx(outside.mean())
    assert result.effective_clusters.tolist() == pytest.approx([30, 180**2 / (12**3 + 36**2)])
    assert "peers_outside" in str(result)

    ax = result.plot("overall")
    sizes = result.tidy()["mde"].xs("overall", level="effect").replace(np.inf, np.nan)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), np.c_[np.log([13, 30]), sizes[::-1]])
    np.testing.assert_allclose(ax.figure.axes[1].lines[0].get_ydata(), result.peers_outside[::-1])
    with pytest.raises(spillreg.OptionError, match="Did you mean `overall`"):
        result.plot("overal")


def test_the_fits_warnings_are_given_once_and_name_their_designs():
    some = randomized(share=0.5, eligible="poor")
    plans = {"all": randomized(share=0.5), "poor": some, "same": some}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        evaluate("pooled(S>0)", assignment=plans)
    (found,) = [w for w in caught if "could not have been in every cell" in str(w.message)]
    assert str(found.message).startswith("In one simulated experiment of the design 'poor', 'same'")
    assert found.filename == __file__


def test_long_data_are_redrawn_from_their_own_treatment():
    roster = census(90)
    roster["D"] = randomized(share=0.5).assign(roster, seed=0)
    panel = pd.concat([roster.assign(wave=0, D=0), roster.assign(wave=1)], ignore_index=True)
    options = {"time": "wave", "unit": "id", "correlated": "id"}
    loose, tight = (evaluate("lim(D) | id + wave", panel, icc=r, **options) for r in (0.19, 0.99))
    np.testing.assert_allclose(loose.tidy()["std_error"], 9 * tight.tidy()["std_error"])
    assert "so unit effects remove it" in " ".join(str(tight).split())

    # By default a group has a new shock in each period, which unit effects cannot remove.
    del options["correlated"]
    by_default = evaluate("lim(D) | id + wave", panel, icc=0.99, **options).tidy()
    assert by_default["std_error"]["overall"] > 3 * tight.tidy()["std_error"]["overall"]


@pytest.mark.parametrize(
    ("options", "said", "hopeful"),
    [
        ({"sd": 2}, "sd 2, and is independent", True),
        ({"icc": 0.2}, "correlated 0.2 within household,", True),
        ({"icc": 0.2, "correlated": "district"}, "within district,", False),
    ],
)
def test_the_result_says_what_outcome_it_assumed(options, said, hopeful):
    result = evaluate("D", None, randomized(clusters="zone", share=0.5), **options)
    text = " ".join(str(result).split())
    assert (said in text, "too hopeful" in text) == (True, hopeful)


def test_there_is_no_roll_out_without_a_direct_effect():
    assert list(evaluate("lim(D)", subset="D == 0").tidy().index) == ["peer_share"]


def test_the_spillover_on_the_ineligible_is_planned_by_a_subset_or_by_their_outcomes():
    roster, plan = census().assign(poor=np.arange(180) % 3 > 0), randomized(p=0.5, eligible="poor")
    by_subset = evaluate("before ~ lim(D)", roster, plan, subset="~poor").tidy()
    assert by_subset["unidentified"].to_dict() == {"peer_share": 0, "overall": 0}
    roster["before"] = roster["before"].mask(roster["poor"])
    pd.testing.assert_frame_equal(evaluate("before ~ lim(D)", roster, plan).tidy(), by_subset)


def test_a_saturations_share_is_redrawn_with_it():
    roster = census().assign(name=lambda d: d["level"].map({0: "a", 1 / 3: "b", 1: "c"}))
    plans = {column: randomized(saturations=column, share="level") for column in ("name", "level")}
    table = evaluate("before ~ lim(D)", roster, plans, subset="level > 0").tidy()
    pd.testing.assert_frame_equal(table.loc["name"], table.loc["level"])


def test_the_result_says_if_the_numbers_treated_are_the_rosters_own():
    roster = census().assign(D=np.arange(180) % 5 == 0)
    text = str(evaluate("lim(D)", roster, {"own": randomized(), "half": randomized(share=0.5)}))
    assert text.count("numbers treated") == text.count("'own': The numbers treated") == 1


def test_cells_keep_their_order_in_whichever_draws_they_first_appear():
    names = ["D", "spill[S=1]", "overall"]
    for count in (2, 10, 9):
        experiments._add_names(names, ["D", "spill[S=1]", f"spill[S={count}]"])
    assert names == ["D", *(f"spill[S={count}]" for count in (1, 2, 9, 10)), "overall"]


def test_a_refusal_tells_of_the_units_that_were_excluded(monkeypatch):
    monkeypatch.setattr("spillreg.design.first_fit._ATTEMPTS", 1)
    roster = pd.DataFrame({"x": [*range(60), 100, 101], "y": 0, "zone": np.arange(1, 63) // 2})
    roster.loc[60:, "zone"] = [98, 99]
    roster.loc[[0, 59], "zone"] = [1, 29]
    plan = randomized(clusters="zone", share=0.5)
    with pytest.raises(spillreg.IdentificationError, match="peers in their own `zone`") as caught:
        evaluate("pooled(S>0)", roster, plan, **NEAR)
    assert "All groups" not in str(caught.value)


def test_one_hopeless_design_does_not_flatten_the_figure():
    none = pd.Series([np.nan] * 2)
    for worst, scale in ((2, "linear"), (50, "log")):
        sizes = pd.DataFrame({"D": [0.2, worst]}, ["a", "b"])
        ax = planning.detectable_effects(sizes, sizes / 10, none, none, 0.8, None)
        assert (ax.get_yscale(), "log" in ax.get_ylabel()) == (scale, scale == "log")


def test_the_effects_of_saturations_are_sent_to_the_calls_that_have_them():
    plan, name = design.partial_population(3, [0, 1 / 2]), "cell[D=0,arm=0.5]"
    for refused in (
        lambda: design.rank([plan], 60, effects=name),
        lambda: plan.simulate(60, contrast=name),
        lambda: design.two_stage(3).mde(60, effects=name),
    ):
        with pytest.raises(spillreg.OptionError, match=r"mde .* design\.evaluate"):
            refused()
    assert plan.mde(60, effects=name)[name] > 0
    assert name in evaluate("saturation(D, arm)", None, randomized(design=plan)).tidy().index


NEAR = {"network": spillreg.nearby(1.2, x="x", y="y")}


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("offer + age", {}, "has no treatment"),
        ("lim(took, instrument=D)", {}, "intention to treat"),
        ("before ~ lim(D) + before", {}, "as a covariate too"),
        ("before ~ lim(D) + np.log(before + 9)", {}, "as a covariate too"),
        ("before ~ lim(D) + copy", {}, "as a covariate too"),
        ("I(before + D) ~ lim(D)", {}, "cannot read `D`"),
        ("Y ~ lim(D)", {}, "start the formula at its ~"),
        ("before ~ lim(D)", {"icc": 0.1}, "its own spread"),
        ("lim(D)", {"correlated": "zone"}, "icc=0.1"),
        ("lim(D)", {"icc": 0.1, **NEAR}, "Name the sets"),
        ("lim(D)", {"effect": {"peer_shares": 1}}, "Did you mean `peer_share`"),
        ("peers(D)", {"effect": {"spill[D=0,S=3]": 1}}, "no coefficient"),
        ("lim(D)", {"effect": {"overall": 1}}, "follows from the coefficients"),
        ("lim(D)", {"effect": {"D": np.nan}}, "finite number"),
        ("lim(D)", {"assignment": randomized()}, "Say how many"),
        ("lim(D)", {"assignment": design.simple(3)}, r"randomized\(design="),
        ("lim(D)", {"time": "district"}, "in which periods"),
        ("lim(D)", {"power": 0.01}, "cannot be met"),
        ("lim(D)", {"grup": "zone"}, "Did you mean `group`"),
        (
            "lim(D)",
            {"assignment": {7: randomized(clusters="zone", p=0.5)}},
            "design 7: .*peer_share",
        ),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(spillreg.SpillregError, match=message):
        evaluate(formula, census().assign(copy=lambda d: 2 * d["before"]), **options)
