"""Advice is tried before it is given, and works when it is typed in."""

import pickle
import re
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from following import TypedCall, follow_every_remedy, random_call

import spillreg
from spillreg.checks.advice import adviser
from spillreg.core.errors import SpillregWarning, held_back
from spillreg.core.remedies import AddTerm, DropEffects, Remedy, ReplaceTerm, SetOption
from spillreg.core.spelling import as_flags, declaration, option, options_of
from spillreg.estimation.call import FitCall
from spillreg.estimation.changes import remedied
from spillreg.estimation.covariances import HAC
from spillreg.estimation.options import Options


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def said(call):
    return " ".join(map(str, call.run()[1]))


def test_on_random_calls_every_remedy_runs_and_none_leads_back(tmp_path):
    calls = (random_call(seed, copies=(2, 6)) for seed in range(8))
    assert sum(len(follow_every_remedy(call, tmp_path)) for call in calls) >= 5


def test_options_are_keywords_in_python_and_flags_on_the_command_line():
    def spellings():
        return [
            option("subset", "age > 9"),
            option("weight", False),
            option("group"),
            declaration(),
            declaration(strata=("a", "b"), p=0.5),
            options_of("nearby", "...", site=("school",)),
        ]

    assert spellings() == [
        'subset="age > 9"',
        "weight=False",
        "group=",
        "assignment=spillreg.randomized()",
        'assignment=spillreg.randomized(strata=["a", "b"], p=0.5)',
        'nearby(..., site="school")',
    ]
    names = ("subset", "group", "randomized", "strata", "p", "site")
    with as_flags({name: f"--{name}" for name in names} | {"weight": "--tie-weight"}):
        assert spellings() == [
            "--subset 'age > 9'",
            "--no-tie-weight",
            "--group",
            "--randomized",
            "--strata a --strata b --p 0.5",
            "--site school",
        ]


@pytest.mark.parametrize(
    ("before", "change", "after"),
    [
        ("Y ~ pooled( S>0 )*x", ReplaceTerm("pooled(S > 0)", "lim(D)"), "Y ~ lim(D)*x"),
        ("Y ~ {lim(`a b`)} | c", ReplaceTerm("lim(`a b`)", "peers(D)"), "Y ~ peers(D) | c"),
        ("Y ~ lim(D) + C(a) - 1", DropEffects("a"), "Y ~ lim(D) - 1"),
        ("Y ~ lim(D) | a:c + a", DropEffects("a"), "Y ~ lim(D) | a:c"),
        ("Y ~ lim(D) + C(b) | a", DropEffects("a"), "Y ~ lim(D) + C(b) | 0"),
        ("Y ~ lim(D) + C(a)", AddTerm("t", absorbed=True), "Y ~ lim(D) | C(a) + t"),
        ("Y ~ lim(D) | a", AddTerm("x"), "Y ~ lim(D) + x | a"),
    ],
)
def test_a_remedy_changes_only_its_part_of_the_formula(data, before, change, after):
    call = FitCall.of(before, data, {}, Options())
    assert remedied(call, Remedy.of(change)).formula == after


def verdict(data, *changes):
    """What a warning on a plain fit says, if it proposes these changes in this order."""
    call = FitCall.of("Y ~ peers(D)", data, {}, Options(engine="moments"))
    warning = SpillregWarning("It is so.", [Remedy.of(change) for change in changes], "a cause")
    with held_back():
        estimates = adviser.checked(call).estimates
    adviser.Adviser(call, adviser.one_outcome, estimates).advise(warning)
    return str(warning).removeprefix("It is so. ")


def test_a_remedy_that_fails_or_costs_too_much_gives_way_to_the_next(data, rng):
    data["copy"] = data["D"] + rng.normal(0, 0.01, len(data))
    totals = data.groupby("household")["D"].transform("sum")
    data["whole"] = totals.where(totals == 3, 0)
    costs = {
        SetOption("vcov", "none"): "is refused",
        SetOption("subset", "household % 3 == 0"): "That keeps only",
        AddTerm("copy"): "That multiplies the standard error of `D`",
        AddTerm("whole", absorbed=True): "without an estimate or a standard error",
    }
    for change, cost in costs.items():
        assert cost in verdict(data, change)
    assert verdict(data, *costs, SetOption("vcov", "CR2")) == 'Pass vcov="CR2".'


def test_advice_on_many_rows_goes_untried(data, monkeypatch):
    monkeypatch.setattr(adviser, "MOST_ROWS", len(data) - 1)
    assert verdict(data, SetOption("vcov", "none")) == 'Pass vcov="none".'


def test_a_message_keeps_its_remedies_when_it_is_pickled(data):
    (refusal,) = TypedCall("Y ~ lim(D) | household", data).run()[1]
    copy = pickle.loads(pickle.dumps(refusal))
    assert (str(copy), copy.remedies) == (str(refusal), refusal.remedies)
    assert str(copy).endswith("Leave out the `household` fixed effects.")


def districts(rng):
    """Districts drawn to an arm, and then sites within those of the treated arm."""
    data = pd.DataFrame({"district": np.repeat(np.arange(40), 25)})
    data["x"] = data["district"] % 8 * 10 + rng.uniform(0, 9, 1000)
    data["y"] = data["district"] // 8 * 10 + rng.uniform(0, 9, 1000)
    data["Tcon"] = rng.permutation(40)[data["district"]] % 2
    data["poor"] = rng.integers(0, 2, 1000)
    data["won"] = data["Tcon"] * data["poor"]
    return data.assign(Y=data["won"] + rng.normal(size=1000))


def test_a_control_arm_in_the_formula_is_a_saturation_and_no_eligibility(rng):
    near = {"radius": 3, "x": "x", "y": "y"}
    call = TypedCall("Y ~ lim(won) + Tcon", districts(rng).drop(columns="poor"), nearby=near)
    ((remedy,),) = (message.remedies for message in call.run()[1])
    assert 'randomized(clusters="district", saturations="Tcon")' in str(remedy)
    assert call.following(remedy).run()[0].params.notna().all()


@pytest.mark.parametrize("declared", [None, {"clusters": "district", "eligible": "poor"}])
def test_villages_that_treat_all_the_eligible_are_saturations(rng, declared):
    call = TypedCall("Y ~ pooled(won, S>0)", districts(rng), {"group": "district"}, declared)
    assert "use saturation(won, Tcon)." in said(call)
    assert "lim(" not in said(call)


def test_few_degrees_of_freedom_on_a_map_do_not_call_for_a_smaller_bandwidth(rng):
    data = pd.DataFrame(rng.uniform(0, 10, (200, 3)), columns=["x", "y", "Y"])
    data["D"] = rng.integers(0, 2, 200)
    text = said(TypedCall("Y ~ lim(D)", data, nearby={"radius": 2, "x": "x", "y": "y"}))
    assert "placebo()" in text
    assert not re.search("bandwidth|radius", text)


def test_clusters_that_the_households_cross_get_advice_that_runs(data, rng, tmp_path):
    data["drawn"] = rng.integers(0, 60, len(data))
    data["D"] = data["drawn"] % 2
    call = TypedCall("Y ~ pooled(S>0)", data, randomized={"clusters": "drawn"})
    for options in ({"cluster": "drawn"}, {"vcov": "HAC"}):
        assert follow_every_remedy(replace(call, options=options), tmp_path)


def test_own_take_up_as_the_outcome_is_pointed_to_the_offers(data, rng):
    data["took"] = data["D"] * rng.integers(0, 2, len(data))
    text = said(TypedCall("took ~ lim(took, instrument=D)", data))
    assert "cannot be estimated here. For the effect of their offers, use lim(D)." in text
    assert "lim(" not in said(TypedCall("took ~ peer_mean(took)", data))


@pytest.mark.parametrize("prefix", ["k", "weight_"])
def test_unread_columns_of_an_edge_list_get_one_warning(rng, prefix):
    data = pd.DataFrame({"id": range(300), "D": rng.integers(0, 2, 300), "Y": rng.normal(size=300)})
    ties = pd.DataFrame(rng.integers(0, 300, (600, 2)), columns=["a", "b"])
    ties = ties.assign(**{f"{prefix}{k}": rng.random(600) for k in range(9)})
    network = {"ties": ties, "source": "a", "target": "b", "direction": "out"}
    assert (
        said(TypedCall("Y ~ lim(D)", data, {"unit": "id"}, network=network)).count("not read") == 1
    )


def test_a_covariate_that_is_mostly_the_size_gets_a_remark(rng):
    sizes = np.r_[22, rng.integers(14, 18, 59), rng.integers(22, 27, 59), 17]
    data = pd.DataFrame({"household": np.repeat(np.arange(120), sizes)})
    data["small"], data["D"] = 1 * (data["household"] < 60), rng.integers(0, 2, len(data))
    data["Y"], data["age"] = rng.normal(size=(2, len(data)))
    remark = 'If the size was itself randomized, pass sizes="ignore".'
    for covariate in ("small", "age"):
        summary = " ".join(spillreg.fit(f"Y ~ lim(D) + {covariate}", data).summary().split())
        assert (remark in summary) == (covariate == "small")


def followed(call):
    """Take the first remedy that costs nothing, until there is none. No step may lose anything."""
    steps, (result, messages) = [], call.run()
    while remedies := [r for m in messages for r in m.remedies if r.cures and not r.cost]:
        assert remedies[0].action not in steps
        steps.append(remedies[0].action)
        call, before = call.following(remedies[0]), result
        result, messages = call.run()
        if before is not None:
            assert result.nobs > before.nobs / 2
            assert result.std_errors.isna().sum() <= before.std_errors.isna().sum()
    assert result.std_errors.notna().all()
    return steps, result, messages


def test_following_the_advice_on_the_deworming_pupils(deworming):
    schools, pupils = deworming
    near = {"radius": 6, "x": "x", "y": "y"}
    call = TypedCall("infected ~ lim(D, rings=[3, 6])", pupils.merge(schools), nearby=near)
    steps, result, _ = followed(call)
    assert steps == ['pass nearby(..., site="school")']
    assert result.params.abs().max() < 1


def test_following_the_advice_on_the_youth_grants(youth_grants):
    call = TypedCall("Y ~ lim(D)", youth_grants, nearby={"radius": 10, "lat": "lat", "lon": "lon"})
    steps, _, (warning,) = followed(call)
    assert not steps
    assert "differs across `site`" in str(warning)
    assert "lat" not in re.findall(r"\w+", str(warning))


def test_following_the_advice_on_the_health_insurance(health_insurance):
    steps, _, _ = followed(TypedCall("Y ~ peers(Z)", health_insurance, {"group": "village"}))
    assert steps[0] == "use saturation(Z, arm)"


def test_following_the_advice_on_the_job_placements(job_placement_path):
    data = spillreg.read(job_placement_path)
    steps, _, _ = followed(TypedCall("cdd6m ~ peers(assigned)", data, {"group": "anonale"}))
    assert steps[0] == "use saturation(assigned, pct0)"


def test_following_the_advice_on_the_laptops(laptops):
    students, friends = laptops
    network = {"ties": friends, "direction": "out"}
    call = TypedCall("computer_use ~ peers(won_lottery)", students, {"unit": "id"}, network=network)
    steps, _, _ = followed(call)
    assert steps[0] == 'pass network(..., unknown="drop")'


def test_following_the_advice_on_the_whole_bogota_file(bogota_path):
    data, options = spillreg.read(bogota_path), {"group": "fu_nim_hogar"}
    call = TypedCall("at_msamean ~ peers(treatment)", data, options)
    _, result, _ = followed(call)
    assert abs(result.params["treatment"]) < 0.01  # With school 1's zeros, it is -0.049.
    refusal = said(replace(call, randomized={"strata": "school_code"}))
    assert "3,384 of the 3,389 rows" in refusal
    assert "use pooled(treatment, S>0)" in refusal


def groups_of(rng, size, count):
    data = pd.DataFrame({"household": np.arange(size * count) // size})
    data["won"] = 1 * (rng.random(len(data)) < 0.5)
    exposure = data.groupby("household")["won"].transform("sum") - data["won"]
    return data.assign(S=exposure, Y=rng.normal(size=len(data)))


def messages_of(call, method):
    fit = call.run()[0]
    with held_back() as held:
        try:
            method(fit)
        except spillreg.SpillregError as refusal:
            held.append(refusal)
    return held


@pytest.mark.parametrize(
    ("term", "effect", "shown"),
    [
        ("lim(won)", "1 * (S > 0)", "use peers(won)."),
        ("lim(won)", "S * won", "use lim(won, interact=True)."),
        ("pooled(won, S>0)", "S", "use peers(won), which has a cell for each number."),
    ],
)
def test_a_policys_advice_for_the_fit_is_tried_on_the_policy(rng, term, effect, shown):
    data = groups_of(rng, 3, 400)
    call = TypedCall(f"Y ~ {term}", data.assign(Y=data["Y"] + data.eval(effect)))
    (message,) = messages_of(call, lambda fit: fit.policy(0.5))
    assert shown in str(message)
    (remedy,) = message.remedies
    assert not messages_of(call.following(remedy), lambda fit: fit.policy(0.5))


def test_a_policy_that_needs_an_empty_cell_is_given_a_term_that_has_it(rng):
    call = TypedCall("Y ~ peers(won)", groups_of(rng, 4, 400).query("S + won < 4"))
    (refusal,) = messages_of(call, lambda fit: fit.policy(0.5))
    assert "Or, in the fit's call, use pooled(won, S>0)." in str(refusal)
    assert call.following(*refusal.remedies).run()[0].policy(0.5)["estimate"].notna().all()


def test_a_policys_advice_that_would_be_refused_gives_way(rng):
    data = groups_of(rng, 9, 150)
    call = TypedCall("Y ~ lim(won)", data.assign(Y=data["Y"] + (data["S"] - 4) ** 2))
    (message,) = messages_of(call, lambda fit: fit.policy(0.5))
    assert "the data reject that" in str(message)
    assert "use peers(won)." not in str(message)


def test_the_linear_remedy_for_an_instrumented_fit_is_of_the_offer(rng):
    data = groups_of(rng, 2, 600).rename(columns={"won": "offer"})
    data["poor"] = 1 * (rng.random(len(data)) < 0.6)
    data["offer"] *= data["poor"]
    data["took"] = data["offer"] * (rng.random(len(data)) < 0.7)
    call = TypedCall(
        "Y ~ peers(took, instrument=offer)",
        data,
        {"subset": "poor == 1"},
        randomized={"eligible": "poor"},
    )
    (message,) = call.run()[1]
    assert "use lim(offer), which gives only the effects of the offer" in str(message)
    assert not call.following(*message.remedies).run()[1]


def test_an_aside_that_is_refused_is_left_unsaid(rng):
    data = groups_of(rng, 3, 800).assign(open=lambda rows: rows["household"] % 2)
    data["won"] *= data["open"]
    text = said(TypedCall("Y ~ peers(won)", data, randomized={"eligible": "open"}))
    assert "1,200 are ineligible" in text
    assert "subset=" not in text


@pytest.mark.parametrize("vcov", ["CR2", "HC2", "HAC"])
def test_a_trial_has_the_standard_errors_that_the_user_would_get(rng, vcov):
    data = groups_of(rng, 3, 40).assign(x=rng.random(120), y=rng.random(120))
    near = {"radius": 0.1, "x": "x", "y": "y"} if vcov == "HAC" else None
    fit = TypedCall("Y ~ lim(won)", data, {"vcov": vcov}, nearby=near).run()[0]
    errors = fit._estimate.bare_coefficients["std_error"]
    np.testing.assert_allclose(errors, fit.tidy()["std_error"], rtol=1e-9)


def test_advice_to_use_hac_is_tried_without_its_slow_correction(rng):
    data = districts(rng).assign(won=rng.integers(0, 2, 1000), area=rng.integers(0, 60, 1000))
    near = {"radius": 2, "x": "x", "y": "y"}
    call = TypedCall("Y ~ lim(won)", data, {"cluster": "area"}, nearby=near)
    with mock.patch.object(HAC, "rescale") as rescale:
        (message,) = call.run()[1]
    rescale.assert_not_called()
    fit = call.following(*message.remedies).run()[0]
    assert fit.vcov == "HAC"
    assert (fit.tidy()["std_error"] > 0).all()
