"""The default table, balance table, figure and paragraph of six experiments are short and true."""

import re

import pytest
from conftest import real_file
from figures import said
from matplotlib import pyplot
from support import quiet
from typesetting import faults

import spillreg
from spillreg import balance, fit, nearby, network, randomized

pytestmark = quiet

#: Five lines of notes across a page, in characters, and the words of a paragraph.
NOTE, PARAGRAPH = 5 * 100, 200
#: Effects on compliers at two saturations rest on four more assumptions, and have weak sets.
LONGER = {"insurance": (6 * 100, 225)}


def read(name):
    return spillreg.read(real_file(f"{name}.csv"))


def call(name):
    """The outcome, the variables of a balance table, the right side, the data and the options."""
    equal = {"weights": "equal_groups"}
    if name == "bogota":
        data = spillreg.datasets.bogota(real_file("Public_Data_AEJApp_2010-0132.dta"), size=3)
        return "Y", "age + male", "peers(D) | school", data, {}
    if name == "jobs":
        options = equal | {"group": "anonale"}
        return "cdd6m", "tempsc_av", "saturation(assigned, pct0)", read("job_placement"), options
    if name == "laptops":
        friends = network(read("laptops_friends"), direction="out", unknown="drop")
        options = {"unit": "id", "network": friends, "assignment": randomized(strata="classroom")}
        term = "pooled(S>0, treatment=won_lottery)"
        return "computer_use", "male + age", term, read("laptops_students"), options
    if name == "insurance":
        term, options = "saturation(D, arm, instrument=Z)", equal | {"group": "village"}
        return "Y", "C(district)", term, read("health_insurance"), options
    if name == "grants":
        options = {"network": nearby(25, lat="lat", lon="lon")}
        return "Y", "lat + lon", "lim(D, rings=[10, 25])", read("youth_grants"), options
    pupils = read("deworming_schools").merge(read("deworming_pupils"), on="school", how="left")
    term = 'lim(D, weight=eligible, denominator="none", rings=[3, 6])'
    options = {"network": nearby(6, x="x", y="y", site="school"), "bandwidth": 6}
    return "infected", "eligible", term, pupils, options


def notes_of(table):
    return table.to_markdown(words=True).splitlines()[-1].replace("\\", "").replace("&lt;", "<")


#: What the table, the balance table and the paragraph must each say.
FACTS = {
    "bogota": (r"\mathbf{1}(S=1)", "Joint test (F = ", "504 observations"),
    "jobs": ("Untreated, saturation 50", "saturation 25", "by saturation are 47%"),
    "laptops": ("Direct effect", "inverse-probability", "ties that lead outside"),
    "insurance": ("[any value]", "is the offer", "Anderson-Rubin sets for the 2 effects"),
    "grants": ("Degrees of freedom", "in each ring", "Satterthwaite"),
    "deworming": ("Sites & 49", "whole sample", "49 sites"),
}


@pytest.mark.parametrize("name", FACTS)
def test_the_output_is_short_and_says_nothing_twice(name, tmp_path):
    outcome, variables, right, data, options = call(name)
    result = fit(f"{outcome} ~ {right}", data, **options)
    balanced = balance(f"{variables} ~ {right}", data, draws=19, **options)
    figure = result.plot().figure
    notes = [notes_of(result), notes_of(balanced), " ".join(map(said, figure.texts))]
    pyplot.close(figure)
    paragraph = result.methods().text
    longest_note, most_words = LONGER.get(name, (NOTE, PARAGRAPH))
    assert [note for note in notes if len(note) > longest_note] == []
    assert len(paragraph.split()) <= most_words
    for text in (*notes, paragraph):
        sentences = text.split(". ")
        assert len(set(sentences)) == len(sentences)
        assert not re.search(r"\w\(\)|\w\[|\w=\w|NaN|formula|software|replication", text)
        text.encode("cp1252")
    sources = [result.to_latex(), balanced.to_latex()]
    for fact, text in zip(FACTS[name], [*sources, paragraph], strict=True):
        assert fact in text
    assert faults(sources, tmp_path) == []
