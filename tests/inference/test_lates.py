"""Whatever is called a LATE is one, in worlds where its printed assumptions hold."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import quiet
from worlds.compliers import OfferedPopulation

import spillreg
from spillreg import SpillregWarning, compare, fit, fit_each, randomized

pytestmark = quiet

PEERS = "Y ~ peers(D, instrument=Z)"
SPILL = "spill[D=0,S=1]"
SAME_EFFECTS = "effects of take-up do not vary with size or compliance type"
LOST_OFFER = "costs a peer theirs"


def outputs(result):
    """The words of a fit's summary, table and methods paragraph, each on one line."""
    texts = result.summary(), compare([result]).to_markdown(), str(result.methods())
    return [" ".join(text.split()) for text in texts]


def notes_of(effects):
    return " ".join(compare([effects]).to_markdown().split())


def messages_of(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always", SpillregWarning)
        result = call(*arguments, **options)
    return result, " ".join(str(each.message) for each in given)


def assert_recovers(effects, truth):
    """Within four standard errors, which are small enough to show a wrong weighting."""
    assert (effects["std_error"] < 0.05).all()
    assert (np.abs(effects["estimate"].to_numpy() - truth) < 4 * effects["std_error"]).all()


def in_two_waves(data, *, offer_in_both, take_up_in_both=False):
    """A baseline period before the data, after which larger groups grow faster."""
    before = data.assign(post=0, Y=data["x"], Z=data["Z"] * offer_in_both)
    before["D"] = data["D"] * take_up_in_both
    return pd.concat([before, data.assign(post=1)], ignore_index=True)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (PEERS, {}),
        (PEERS + " + x | stratum", {"weights": "w"}),
        ("Y ~ pooled(S>0, instrument=Z)", {}),
        ("Y ~ pooled(S>0, instrument=Z)", {"assignment": randomized(p=0.3), "weights": "w"}),
        ("Y ~ pooled(S>0, instrument=Z) + x", {"assignment": randomized(), "adjust": True}),
        (PEERS, {"network": True, "unit": "id"}),
        (PEERS + ":post | id + post", {"time": "post", "unit": "id"}),
        (PEERS + " | id + post", {"time": "post", "unit": "id"}),
    ],
)
def test_effects_on_compliers_average_over_sizes(formula, options):
    world = OfferedPopulation(0, (2, 5), 10_000, rings="network" in options, group_compliers=0.2)
    data = world.flip_coins()
    truth = world.lates(data["w"].to_numpy() if "weights" in options else 1)
    if "network" in options:
        options = options | {"network": spillreg.network(world.edges()), "vcov": "HAC0"}
    if "time" in options:
        is_recorded = ":post" in formula
        data = in_two_waves(data, offer_in_both=is_recorded, take_up_in_both=is_recorded)
    effects = fit(formula, data, **options).complier_effects()
    assert_recovers(effects, truth[: len(effects)])
    assert "(LATE)" in notes_of(effects)
    assert SAME_EFFECTS not in notes_of(effects)


@pytest.mark.parametrize("vcov", ["CR1", "CR2", "HC1"])
def test_the_average_over_sizes_is_that_of_the_fit_with_separate_sizes(vcov):
    data = OfferedPopulation(1, (2, 3, 3, 4), 400).flip_coins()
    options = {"vcov": vcov, "weights": "w"}
    row = fit(PEERS + " + x", data, **options).complier_effects(0.9).loc["D"]
    shares = data.groupby("size")["w"].sum() / data["w"].sum()
    average = " + ".join(f"{share} * Z[n={size - 1}]" for size, share in shares.items())

    def averaged(outcome):
        return fit(f"{outcome} ~ peers(Z) + x", data, sizes="separate", **options).contrast(average)

    assert row["estimate"] == pytest.approx(averaged("Y")["estimate"] / averaged("D")["estimate"])
    assert row["first_stage_f"] == pytest.approx(averaged("D")["statistic"] ** 2)
    assert averaged(f"I(Y - {row['ar_upper']} * D)")["pvalue"] == pytest.approx(0.1)


def test_a_size_without_both_cells_is_left_out_and_the_notes_say_so():
    data = OfferedPopulation(2, (2, 2, 2, 14), 200).flip_coins(0.5)
    effects = fit("Y ~ pooled(S>0, instrument=Z)", data).complier_effects()
    pairs = fit(PEERS, data[data["size"] == 2])
    assert effects.loc["D", "estimate"] == pytest.approx(pairs.params["D"])
    assert "sizes that have both of its cells" in notes_of(effects)
    assert "both of its cells" not in notes_of(pairs.complier_effects())


def test_coefficients_for_all_sizes_assume_equal_effects_and_not_equal_take_up():
    result, messages = messages_of(
        fit, PEERS, OfferedPopulation(3, (2, 5), 6000, uneven=False).flip_coins()
    )
    assert_recovers(result.tidy().loc[["D", SPILL]], (1, 0.3))
    assert_recovers(result.complier_effects(), (1, 0.3))
    assert "varies with" not in messages
    assert all(SAME_EFFECTS in text for text in outputs(result))
    assert result.compliance().test.pvalue > 0.001
    uneven = OfferedPopulation(3, (2, 5), 6000).flip_coins()
    assert "varies with the number of peers" in messages_of(fit, PEERS, uneven)[1]
    ignored = fit(PEERS, uneven, sizes="ignore").complier_effects()
    assert "number of peers is unrelated to outcomes and take-up" in notes_of(ignored)


def test_coefficients_for_one_size_are_lates_whatever_the_effects():
    world = OfferedPopulation(4, (3,), 6000, group_compliers=0.3)
    result = fit(PEERS + " + x", world.flip_coins())
    assert_recovers(result.tidy().loc[["D", SPILL]], world.lates())
    assert not any(SAME_EFFECTS in text for text in outputs(result))
    assert result.compliance().test.pvalue < 1e-6


def test_with_fixed_numbers_the_lost_offer_is_an_assumption_and_a_spillover_a_warning():
    world = OfferedPopulation(5, (4,), 3000, uneven=False)
    world.direct, world.spillover = 0, 1.0 * ~world.willing
    formula, data = "Y ~ saturation(D, arm, instrument=Z)", world.fixed_numbers([1, 3])
    result, messages = messages_of(fit, formula, data)
    effects, again = messages_of(result.complier_effects)
    assert LOST_OFFER in messages
    assert LOST_OFFER in again
    assert all(LOST_OFFER in text for text in [*outputs(result), notes_of(effects)])
    assert result.intention_to_treat().params.notna().all()
    with_controls = fit(formula, world.fixed_numbers([0, 2]), assignment=randomized())
    assert all(LOST_OFFER in text for text in outputs(with_controls))

    waves = in_two_waves(data, offer_in_both=True, take_up_in_both=True)
    panel, messages = messages_of(fit, formula + ":post + post", waves, time="post", unit="id")
    assert LOST_OFFER in messages
    np.testing.assert_allclose(panel.complier_effects()["estimate"][:2], effects["estimate"][:2])

    world.spillover = 0
    result, messages = messages_of(fit, formula, world.fixed_numbers([1, 3]))
    assert LOST_OFFER not in messages
    assert_recovers(result.complier_effects().filter(like="direct", axis=0), 0)


def test_with_coin_flips_a_direct_effect_is_a_late_and_a_spillover_is_none():
    world = OfferedPopulation(6, (4,), 8000)
    arm = np.resize([0.25, 0.75], 8000).repeat(4)
    data = world.flip_coins(arm).assign(arm=arm)
    result, messages = messages_of(fit, "Y ~ saturation(D, arm, instrument=Z)", data)
    effects = result.complier_effects()
    for share in (0.25, 0.75):
        taking = world.ties @ world.take_up(world.rng.random(len(data)) < share)
        truth = (world.outcome(1, taking) - world.outcome(0, taking))[world.willing].mean()
        assert_recovers(effects.loc[[f"direct[arm={share}]"]], truth)
    assert LOST_OFFER not in messages + notes_of(effects)
    assert "no offer changes a peer's take-up" in notes_of(effects)
    assert "spillovers assume that the saturation acts only through own" in notes_of(effects)


def test_without_a_term_for_peers_a_late_assumes_that_there_are_no_spillovers():
    data = OfferedPopulation(7, (2,), 300).flip_coins()
    result = fit('Y ~ peers(D, rule="none", instrument=Z)', data)
    texts = [*outputs(result), notes_of(result.complier_effects())]
    assert all("there are no spillovers" in text for text in texts)
    interacted = fit(PEERS + " * center(x, sample=True)", data)
    assert not any("(LATE)" in text for text in outputs(interacted))


def test_named_tests_are_about_offers_unless_every_coefficient_is_a_late():
    world = OfferedPopulation(8, (3,), 600, uneven=False)
    arms = world.rng.integers(0, 3, 1800)
    took = world.rng.random(1800) < np.array([0, 0.3, 0.9])[arms]
    data = world.units.assign(Z=arms, D=arms * took, Y=world.outcome(took, world.ties @ took))
    result = fit("Y ~ pooled(S>0, control=0, instrument=Z)", data)
    binary = fit(PEERS, world.flip_coins())
    for each, name in [(result, "equal_arms"), (binary, "no_spillover"), (binary, "linearity")]:
        found, of_offers = (getattr(f, f"test_{name}")() for f in (each, each.intention_to_treat()))
        assert found.stat == pytest.approx(of_offers.stat)
        assert found.hypothesis == f"with the offer as the treatment, {of_offers.hypothesis}"
        assert "differences in take-up alone" in str(found)
    table = compare([binary], tests={"No spillovers": [binary.test_no_spillover()]})
    assert "differences in take-up alone" in " ".join(table.to_markdown().split())

    mixed = OfferedPopulation(8, (2, 5), 600, uneven=False).flip_coins()
    mixed["Y"] = mixed["D"] + mixed["x"]
    lates = fit('Y ~ peers(D, rule="none", instrument=Z)', mixed, sizes="separate")
    assert lates.test_equal_sizes().pvalue > 0.001
    assert lates.intention_to_treat().test_equal_sizes().pvalue < 0.001


def test_the_test_over_several_outcomes_is_about_offers_too():
    data = OfferedPopulation(9, (2,), 1500).flip_coins(0.5)
    found = fit_each("Y + x ~ peers(D, instrument=Z)", data).test_no_spillover()
    assert found.hypothesis.startswith("with the offer as the treatment")
    assert found.stat == pytest.approx(fit_each("Y + x ~ peers(Z)", data).test_no_spillover().stat)


@pytest.mark.parametrize(
    ("formula", "offer_in_both", "take_up_in_both"),
    [
        (PEERS + ":post + post", True, False),
        (PEERS + ":post | id + post", True, True),
        (PEERS + " * post | id", True, True),
        (PEERS + " | id + post", False, False),
    ],
)
def test_take_up_is_described_after_the_baseline_period(formula, offer_in_both, take_up_in_both):
    data = OfferedPopulation(10, (2,), 400, group_compliers=0.3).flip_coins(0.5)
    waves = in_two_waves(data, offer_in_both=offer_in_both, take_up_in_both=take_up_in_both)
    panel, after = fit(formula, waves, time="post", unit="id"), fit(PEERS, data)
    pd.testing.assert_frame_equal(panel.first_stage().take_up, after.first_stage().take_up)
    pd.testing.assert_series_equal(panel.compliance().types, after.compliance().types)
    assert panel.compliance().test.stat == pytest.approx(after.compliance().test.stat, rel=0.01)


def offered_pairs():
    """Both of a pair comply or neither does. An offer adds a half, and so does a peer's."""
    rng = np.random.default_rng(0)
    complies = np.repeat(rng.random((3000, 1)) < 0.5, 2, axis=1)
    offered = rng.random((3000, 2)) < 0.5
    took = 1.0 * (offered & complies)
    outcome = complies + took + took[:, ::-1] + rng.normal(0, 0.1, took.shape)
    columns = {"Y": outcome, "Z": 1 * offered, "D": took, "is_lost": rng.random((3000, 2)) < 0.3}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return data.assign(household=data.index // 2)


def test_take_up_that_is_missing_more_often_after_an_offer_gets_a_warning():
    data = offered_pairs()
    at_random = data.assign(D=data["D"].mask(data["is_lost"]))
    assert "Attrition" not in messages_of(fit, PEERS, at_random)[1]

    refusals_lost = data.assign(D=data["D"].mask(data.eval("is_lost & Z == 1 & D == 0")))
    _, said = messages_of(fit, PEERS, refusals_lost)
    assert "Attrition depends on the offer: take-up `D` is missing" in said
    assert "fit the offer `Z` as the treatment" in said
    remedied = fit("Y ~ peers(Z)", refusals_lost)
    assert abs(remedied.params["Z"] - 0.5) < 3 * remedied.std_errors["Z"]


def test_the_shares_of_the_types_print_their_assumption():
    assert "assume that no offer lowers take-up" in str(fit(PEERS, offered_pairs()).compliance())


def test_an_instrumented_slope_does_not_propose_the_decomposition_that_it_refuses():
    assert "decompose" not in fit("Y ~ lim(D, instrument=Z)", offered_pairs()).summary()


def test_take_up_is_tested_only_under_an_offer_where_it_varies():
    data = offered_pairs()
    data["D"] = 1 * (data["is_lost"] | (data["Z"] == 1))  # Nobody refuses an offer.
    test = fit(PEERS, data).compliance().test
    unoffered = fit("D ~ peers(Z)", data, subset="Z == 0")
    assert test.df[0] == 1
    assert test.stat == pytest.approx(unoffered.tstats["spill[Z=0,S=1]"] ** 2, rel=0.01)
