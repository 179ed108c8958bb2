"""A summary, a table, a figure and a paragraph say the same of each coefficient."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from figures import said
from matplotlib import pyplot
from support import quiet
from worlds.groups import roster
from worlds.potential import World

from spillreg import OptionError, compare, fit, nearby, randomized

pytestmark = quiet

#: What each claim looks like, in a reader's words and not from the package's own tables.
CLAIMS = {
    "intention to treat": "intention-to-treat",
    "LATE": "(LATE)",
    "not causal": "need not be",
    "linear": "linear in the exposure",
    "exclusion": "exclusion",
    "monotonicity": "monotonicity",
    "no spillovers": "that there are no spillovers",
    "additive": "add up",
    "sizes": "do not vary with the number of peers",
    "positivity": "could have been in every cell",
}


def figure_text(result):
    figure = result.plot().figure
    labels = [label for ax in figure.axes for label in ax.get_yticklabels()]
    axes = [axis.label for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)]
    text = " | ".join(map(said, [*figure.texts, *axes, *labels]))
    pyplot.close(figure)
    return text


def outputs(result):
    """The figure is that of the coefficients, which a comparison with a frame always draws."""
    other = pd.DataFrame({"estimate": 0.0, "std_error": 1.0, "df": 9}, result.params.index[-1:])
    texts = {
        "summary": result.summary(),
        "table": result.to_markdown(words=True),
        "figure": figure_text(compare({"A": result, "B": other})),
        "paragraph": result.methods().text,
    }
    return {name: " ".join(text.split()) for name, text in texts.items()}


def claims(text):
    return {claim for claim, words in CLAIMS.items() if words in text}


def marked(result):
    """The coefficients that the summary marks, which must be those that the table does."""
    in_summary = set(re.findall(r"^(\S+) † ", result.summary(), re.MULTILINE))
    column = result.to_frame().iloc[:, 0]
    assert in_summary == {name for name, entry in column.items() if "†" in entry}
    return in_summary


FIXED = [{}, {"take_up": "compliers"}, {"take_up": "two-sided"}, {"mechanism": "random groups"}]


@pytest.mark.parametrize("seed", range(12))
def test_four_outputs_agree_on_a_random_fit(seed):
    world = World(seed, copies=6, **FIXED[seed % len(FIXED)])
    settings = world.settings
    result = fit(
        world.formula, world.data(world.assign(np.random.default_rng(seed))), **world.options
    )
    is_instrumented = settings.take_up != "full"
    for each in [result, result.intention_to_treat()] if is_instrumented else [result]:
        texts = outputs(each)
        summary = texts["summary"]
        for name, text in texts.items():
            assert claims(text) == claims(summary), name
            for pattern in (r"The reference \w+ is .*?\. ", r"against units with .*?\. "):
                assert re.findall(pattern, text + " ") == re.findall(pattern, summary + " "), name
        marks = marked(each)
        assert bool(marks) == ("not causal" in claims(summary))
        assert len(re.findall(r"[^(]†", texts["figure"])) == len(marks)
        # What the world knows of itself.
        assert ("intention to treat" in claims(summary)) == (each is not result)
        assert ("linear" in claims(summary)) == settings.has_slopes
        if each is not result or not is_instrumented or settings.take_up == "two-sided":
            assert "LATE" not in claims(summary)
        assert marks or settings.mechanism != "random groups"


@pytest.fixture(scope="module")
def offers():
    data = roster(5, groups=200, sizes=(2,))
    rng = np.random.default_rng(0)
    data["Z"] = rng.integers(0, 2, len(data))
    return data.assign(took=data["Z"] * (rng.random(len(data)) < 0.7))


def test_mixed_sizes_are_an_assumption_everywhere_unless_the_design_is_declared():
    data = roster(5, groups=200, sizes=(2, 3))
    assert all("sizes" in claims(text) for text in outputs(fit("Y ~ peers(D)", data)).values())
    for options in ({"sizes": "separate"}, {"assignment": randomized()}):
        assert "sizes" not in claims(fit("Y ~ peers(D)", data, **options).methods().text)


def test_ignored_sizes_are_an_assumption_everywhere():
    data = roster(5, groups=200, sizes=(2, 3))
    claim = "the number of peers is unrelated to outcomes"
    for term in ("peers(D)", "lim(D, denominator='none')"):
        texts = outputs(fit(f"Y ~ {term}", data, sizes="ignore"))
        assert all(claim in text for text in texts.values())
    assert claim not in fit("Y ~ peers(D)", data).methods().text
    assert claim not in fit("Y ~ lim(D)", data, sizes="ignore").methods().text


def test_a_figure_says_why_its_effects_on_compliers_are_not_the_coefficients(offers):
    data = roster(5, groups=300, sizes=(2, 3))
    data["took"] = data["D"] * (np.random.default_rng(0).random(len(data)) < 0.7)
    claim = "differ from the regression's coefficients"
    assert claim in figure_text(fit("Y ~ peers(took, instrument=D)", data))
    assert claim not in figure_text(fit("Y ~ peers(took, instrument=Z)", offers))


def test_drawn_groups_are_stated_with_an_instrument_too(offers):
    result = fit("Y ~ peers(took, instrument=Z)", offers, assignment=randomized(groups=True))
    for text in outputs(result).values():
        assert "The groups were drawn, and Z is a fixed attribute" in text


def test_the_smallest_first_stage_is_that_of_an_estimated_ratio():
    data = roster(5, groups=120, sizes=(8,))
    rng = np.random.default_rng(0)
    data["sat"] = np.where(data["household"] % 2, 0.6, 0)
    data["Z"] = 1 * (rng.random(len(data)) < data["sat"])
    data["took"] = data["Z"] * (rng.random(len(data)) < 0.7)
    # The spillover is then large, and nobody without an offer takes up, so it has no ratio.
    data["Y"] += 5 * data["sat"]
    result = fit("Y ~ saturation(took, sat, instrument=Z)", data)
    (strength,) = result.complier_effects().dropna(subset="estimate")["first_stage_f"]
    assert f"of these ratios is {strength:,.1f}." in " ".join(result.methods().text.split())


def test_an_attribute_has_no_direct_effect_anywhere(offers):
    result = fit("Y ~ peers(male)", offers, assignment=randomized(groups=True))
    assert marked(result) == {"male"}
    for text in [*outputs(result).values(), figure_text(result)]:
        assert "direct effect" not in text.lower()
        assert "treated peer" not in text
        assert "need not be a causal effect" in text


def test_an_intention_to_treat_compares_offers_everywhere(offers):
    result = fit("Y ~ peers(took, instrument=Z)", offers).intention_to_treat()
    for text in outputs(result).values():
        assert "holds own offer fixed" in text
        assert "own treatment" not in text
    assert "intention-to-treat" in figure_text(result)
    assert "own treatment" not in compare(result.policy(0.5)).to_markdown(words=True)


def test_later_periods_have_a_late_and_an_interaction_with_a_covariate_has_none(offers):
    waves = [offers.assign(post=post, child=offers.index) for post in (0, 1)]
    panel = pd.concat(waves, ignore_index=True)
    panel["Y"] += np.random.default_rng(1).normal(size=len(panel))
    later = fit("Y ~ peers(took, instrument=Z):post | child + post", panel, time="post")
    assert marked(later) == {"spill[took=1,S=1]:post"}
    assert all("LATE" in claims(text) for text in outputs(later).values())
    for formula in ("Y ~ peers(Z) * post", "Y ~ peers(took, instrument=Z) * post"):
        texts = outputs(fit(formula, panel, time="post"))
        assert all("differences that were there before" in text for text in texts.values())
    interacted = fit("Y ~ peers(took, instrument=Z) * age", offers)
    assert {"took", "took:age"} <= marked(interacted)
    assert all(claims(text) == {"not causal"} for text in outputs(interacted).values())


def test_each_direct_effect_of_a_table_says_whose_it_is(offers):
    result = fit("Y ~ peers(took, instrument=Z)", offers)
    columns = {"Offer": result.intention_to_treat().policy(0.5), "IV": result.complier_effects()}
    rows = [row for row in compare(columns).to_frame(words=True).index if "Direct" in row]
    assert rows == ["Direct effect under the policy", "Direct effect on compliers"]


def test_a_derived_result_takes_its_assumptions_to_every_output(offers):
    near = nearby(0.2, x="x", y="y")
    linear = fit("Y ~ lim(D, rings=[0.1, 0.2])", offers, network=near)
    instrumented = fit("Y ~ peers(took, instrument=Z)", offers)
    cases = [
        (linear, linear.policy(0.5), "linear"),
        (linear, linear.reach(), "linear"),
        (instrumented, instrumented.complier_effects(), "exclusion"),
    ]
    for source, result, claim in cases:
        table = compare(pickle.loads(pickle.dumps(result)))
        added = source.methods(result).text.split("of freedom")[-1]
        for text in (repr(result), repr(table), table.to_markdown(), figure_text(table), added):
            assert claim in claims(" ".join(text.split()))
    saturated = fit("Y ~ peers(D)", offers).policy(0.5)
    assert repr(saturated) == repr(pd.DataFrame(saturated))
    with pytest.raises(OptionError, match="by name"):
        linear.methods({"Y": "attendance"})


def test_the_simplest_table_and_paragraph_are_short(offers):
    result = fit("Y ~ peers(D)", offers)
    assert len(result.to_markdown(words=True).strip().splitlines()[-1]) <= 5 * 96
    assert len(result.methods().text.split()) <= 200


@pytest.mark.parametrize(
    "derive",
    [
        lambda result: result.policy(0.5).iloc[:2],
        lambda result: result.effects(),
        lambda result: result.ratio("spill[D=0,S>0]", "D"),
        lambda result: result.bounds(draws=19),
        lambda result: result.quantiles(0.5, draws=19),
    ],
)
def test_the_paragraph_refuses_the_result_of_another_fit(data, derive):
    formula = "Y ~ pooled(S>0)"
    own = fit(formula, data)
    result = derive(own)
    for same in (fit(formula, data), pickle.loads(pickle.dumps(own))):
        assert len(same.methods(result).text) > len(same.methods().text)
    others = [
        fit(formula, data.assign(Y=data["Y"] + data["male"])),
        fit(formula, data, vcov="CR2"),
        fit("Y ~ lim(D)", data),
    ]
    for other in others:
        with pytest.raises(OptionError, match="comes from another fit"):
            other.methods(result)
