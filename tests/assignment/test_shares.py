"""A fit with `share=`: its probabilities, its redraws and its check of the treatment."""

import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from internals import assignment_of
from scipy import stats
from support import assert_same_fit, quiet
from worlds.shares import ShareDesign

import spillreg
from spillreg import fit, randomized
from spillreg.cli import main
from spillreg.warnings import AssignmentWarning

STRATA = np.array([0, 1, 1, 1, 2, 2, 2])
SHARES = {0: 0.25, 1: 0.5, 2: 0.15}


def small_roster(arms):
    """Strata of 1, 3 and 3; every assignment with its probability; and the declaration."""
    data = pd.DataFrame({"id": range(7), "stratum": STRATA, "Y": np.arange(7.0) ** 2})
    data["share"] = data["stratum"].map(SHARES)
    every = np.array(list(itertools.product(range(arms), repeat=7)))
    odds = np.ones(len(every))
    for stratum, share in SHARES.items():
        own = every[:, stratum == STRATA]
        # With up to three arms, the means settle the rounding: one arm gets, or lacks, an extra.
        stated = [1 - share, share] if arms == 2 else [0.8 - share, share, 0.2]
        whole, parts = np.divmod(own.shape[1] * np.array(stated), 1)
        counts = np.stack([(own == arm).sum(axis=1) for arm in range(arms)], axis=1)
        extra, spare = counts - whole, round(parts.sum())
        chance = extra @ parts if spare == 1 else (1 - extra) @ (1 - parts)
        ways = math.factorial(own.shape[1]) / np.vectorize(math.factorial)(counts).prod(axis=1)
        odds *= np.isin(extra, (0, 1)).all(axis=1) * chance / ways
    plan = randomized(strata="stratum", share="share" if arms == 2 else {2: 0.2, 1: "share"})
    return data, every[odds > 0], odds[odds > 0], plan


def bound(data, plan, arms, term="peers"):
    adjacency = sum(np.roll(np.eye(7, dtype=int), step, axis=1) for step in (1, 2))
    ties = spillreg.network(adjacency, ids=range(7), direction="out")
    call = f"{term}(D, control=0)" if arms > 2 else f"{term}(D)"
    return assignment_of(call, data, plan, ties), adjacency


def assert_drawn_from(draws, every, odds):
    """No draw is impossible, and the first two strata, and then the last, fall as they should."""
    assert set(map(tuple, draws)) <= set(map(tuple, every))
    for columns in (slice(0, 4), slice(4, 7)):
        expected = pd.Series(odds).groupby(list(every[:, columns].T)).sum()
        found = pd.DataFrame(draws[:, columns]).value_counts()
        found = found.reindex(expected.index, fill_value=0)
        assert stats.chisquare(found, expected / expected.sum() * len(draws)).pvalue > 1e-4


@pytest.mark.parametrize("arms", [2, 3])
def test_probabilities_and_redraws_are_those_of_an_enumeration(arms):
    data, every, odds, plan = small_roster(arms)
    assert odds.sum() == pytest.approx(1)
    data["D"] = next(row for row in every[::-1] if len(set(row)) == arms and row[1] != row[4])
    assignment, adjacency = bound(data, plan, arms)
    treated_peers = np.stack([(every == arm) @ adjacency.T for arm in range(1, arms)])
    actual = np.stack([adjacency @ (data["D"] == arm) for arm in range(1, arms)])[:, None]
    in_cell = (every == data["D"].to_numpy()) & (treated_peers == actual).all(axis=0)
    np.testing.assert_allclose(assignment.probabilities(None).own(), odds @ in_cell)
    given_own = next(iter(bound(data, plan, arms, "lim")[0].expected.given_own.values()))
    for own in range(arms):
        expected = odds @ ((every == own) * treated_peers[0] / 2) / (odds @ (every == own))
        np.testing.assert_allclose(given_own[own], expected)
    for fixed in (None, np.array([1, 4])):
        redraws = assignment.mechanism.redraws(np.random.default_rng(0), 3000, fixed)
        held = [] if fixed is None else fixed
        agree = (every[:, held] == data["D"].to_numpy()[held]).all(axis=1)
        assert_drawn_from(np.array([draw.codes for draw in redraws]), every[agree], odds[agree])


@pytest.mark.parametrize("arms", [2, 3])
def test_assign_draws_from_that_enumeration(arms):
    data, every, odds, _ = small_roster(arms)
    copies = pd.concat([data.assign(copy=0)] * 3000).assign(copy=np.arange(21_000) // 7)
    share = "share" if arms == 2 else {1: "share", 2: 0.2}
    drawn = randomized(strata=["copy", "stratum"], share=share).assign(copies, seed=0)
    assert_drawn_from(drawn.to_numpy().reshape(-1, 7), every, odds)


def households(count=600, seed=0, **declared):
    rng, ids = np.random.default_rng(seed), np.arange(count)
    data = pd.DataFrame({"id": ids, "household": ids // 2, "village": ids // 10})
    data["trio"], data["Y"] = rng.permutation(count) // 3, rng.normal(size=count)
    data["district"], plan = ids // 40, randomized(**declared)
    return data.assign(D=plan.assign(data, seed=seed)), plan


def test_strata_of_one_are_coin_flips_and_strata_that_divide_are_complete():
    data, plan = households(strata="id", share=0.4)
    assert_same_fit(*(fit("Y ~ peers(D)", data, assignment=a) for a in (plan, randomized(p=0.4))))
    data, plan = households(strata="village", share=0.4)
    both = (fit("Y ~ lim(D)", data, assignment=a) for a in (plan, randomized(strata="village")))
    assert_same_fit(*both)


def test_rounding_keeps_the_cells_that_fixed_numbers_would_rule_out():
    data, plan = households(strata="household", share=0.7)
    found = fit("Y ~ lim(D)", data, assignment=plan)
    assert found.placebo(19, seed=0, progress=False).tidy()["sd"].gt(0).all()
    assert 0 < found.randomization_test(19, seed=0, progress=False).pvalue <= 1
    assert_same_fit(pickle.loads(pickle.dumps(found)), found)


@pytest.mark.parametrize("control", ["a", "d", "control"])
def test_five_arms_are_rounded_alike_whichever_is_the_control(control):
    share = {"d": 0.15, "b": 0.3, "a": 0.2, "c": 0.25}
    data, _ = households(strata="trio", share=share)
    plan = randomized(strata="trio", share=dict(sorted(share.items())))
    assignment = assignment_of(f'lim(D, control="{control}")', data, plan)
    stated = [share.get(arm, 0.1) for arm in assignment.term.treatment.arms]
    np.testing.assert_allclose(assignment.mechanism.assignment_probabilities(), [stated] * 600)


@quiet
@pytest.mark.parametrize("seed", range(6))
def test_what_assign_draws_on_a_random_design_is_fitted_with_the_stated_shares(seed):
    design = ShareDesign(seed, scale=0.5)
    plan, data = design.options["assignment"], design.draw(np.random.default_rng(seed))
    drawn = plan.assign(design.roster, seed=seed, unit="id")
    data["D"] = drawn.to_numpy()[data["id"]] * (data["post"] | (design.panel != "baseline"))
    found = fit(design.formula, data, **design.options)
    assert "could not have come" not in str(found.summary())
    shares = found._estimate.sample.assignment.mechanism.assignment_probabilities()[:, 1:]
    stated = design.shares * (design.roster["poor"] if design.eligible else 1)
    np.testing.assert_allclose(shares.sum(axis=1)[-len(stated) :], stated)


def test_a_treatment_that_misses_the_share_gets_a_warning_and_its_observed_numbers():
    data, _ = households(strata="village", share=0.3)
    words = "`village` 0 has 3 of 10 units at D=1, where the share gives 5, and 59 more"
    with pytest.warns(AssignmentWarning, match=words):
        found = fit("Y ~ peers(D)", data, assignment=randomized(strata="village", share=0.5))
    assert_same_fit(found, fit("Y ~ peers(D)", data, assignment=randomized(strata="village")))
    assert "could not have come" in str(found.summary())


def test_numbers_that_were_always_rounded_down_get_a_warning():
    data, _ = households(strata="trio", share=1 / 3)
    with pytest.warns(AssignmentWarning, match="rounded up 0 times in 200"):
        found = fit("Y ~ peers(D)", data, assignment=randomized(strata="trio", share=0.5))
    assert_same_fit(found, fit("Y ~ peers(D)", data, assignment=randomized(strata="trio")))


def test_missing_treatments_and_units_that_leave_a_panel_are_no_sign():
    data, plan = households(strata="district", share=0.5)
    lost = data["id"] % 10 < 4
    fit("Y ~ lim(D)", data.assign(D=data["D"].mask(lost)), assignment=plan)
    waves = [data.assign(D=0), data, data[~lost]]
    for kept in (waves, waves[::2]):
        long = pd.concat([wave.assign(wave=k) for k, wave in enumerate(kept)], ignore_index=True)
        fit("Y ~ lim(D) | wave", long, unit="id", time="wave", assignment=plan)
    with pytest.warns(AssignmentWarning, match="keep a row for each unit"):
        fit("Y ~ lim(D)", data[~lost], assignment=plan)


def test_the_declaration_serves_pooled_arms_and_doses():
    data, plan = households(strata="village", share={100: 0.25, 250: 0.25})
    for term in ("lim(D > 0)", "lim(D, dose=True)"):
        both = (plan, randomized(strata="village"))
        assert_same_fit(*(fit(f"Y ~ {term}", data, assignment=each) for each in both))
    with pytest.warns(AssignmentWarning, match="could not have come"):
        fit("Y ~ lim(D, dose=True)", data.replace({"D": {250: 100}}), assignment=plan)


def test_in_two_stages_the_share_is_that_of_each_cluster():
    data, _ = households(clusters="village", share={0.25: 0.5, 0.65: 0.5})
    data["level"] = data["D"]
    plan = randomized(clusters="village", saturations="level", share="level")
    data["D"] = plan.assign(data, seed=0)
    unstated = randomized(clusters="village", saturations="level")
    for formula in ("Y ~ lim(D)", "Y ~ saturation(D, level)"):
        found = fit(formula, data, assignment=plan)
        assert_same_fit(found, fit(formula, data, assignment=unstated))
    assert found.placebo(19, seed=0, progress=False).tidy()["sd"].gt(0).all()
    data["D"] = randomized(p="level").assign(data, seed=0)
    with pytest.warns(AssignmentWarning, match=r"`village` \d+ has \d of 10 units"):
        fit("Y ~ lim(D)", data, assignment=plan)


def test_beside_a_saturation_term_a_share_of_clusters_stays_one():
    data, _ = households(1200, clusters="village", share=0.5)
    data["poor"] = data["id"] % 10 < 6
    plan = randomized(clusters="village", eligible="poor", share=0.5)
    data["zone"], data["D"] = data["D"], plan.assign(data, seed=0)
    fit("Y ~ saturation(D, zone)", data, group="village", assignment=plan)
    other = randomized(clusters="village", eligible="poor", share=0.25)
    with pytest.warns(AssignmentWarning, match="60 of 120 clusters"):
        fit("Y ~ saturation(D, zone)", data, group="village", assignment=other)


def test_strata_that_round_tie_their_groups_less_than_fixed_numbers_do():
    data, plan = households(strata="village", share=0.45)
    groups = data["household"].to_numpy()
    mechanism = assignment_of("lim(D)", data, plan).mechanism
    # The number treated is 4 or 5, with variance 1/4. Five households share a stratum.
    covariance = (0.25 / 10 - 0.45 * 0.55) / 9
    own = (2 * 0.45 * 0.55 + 2 * covariance) ** 2
    assert mechanism.echo(groups, groups) == pytest.approx(4 * (4 * covariance) ** 2 / own)


@pytest.mark.parametrize(
    ("flags", "share", "term"),
    [
        (["--share", "0.4"], 0.4, "lim(D)"),
        (["--share", "rate"], 0.4, "lim(D)"),
        (["--share", "1=1/5", "--share", "2=rate"], {1: 0.2, 2: 0.4}, "lim(D, control=0)"),
    ],
)
def test_the_command_takes_a_share(flags, share, term, tmp_path, capsys):
    data, plan = households(strata="trio", share=share)
    data.assign(rate=0.4).to_csv(path := tmp_path / "data.csv", index=False)
    assert main(["fit", str(path), f"Y ~ {term}", "--strata", "trio", *flags]) == 0
    expected = fit(f"Y ~ {term}", data, assignment=plan).params
    lines = capsys.readouterr().out.splitlines()
    shown = next(line for line in lines if line.startswith(expected.index[-1])).split()[1]
    assert float(shown.rstrip("*")) == pytest.approx(expected.iloc[-1], abs=6e-4)
    assert main(["fit", str(path), f"Y ~ {term}", "--share", "0.1", "--share", "0.2"]) != 0
    assert "once for each arm" in capsys.readouterr().err
