"""A report says what the fit's other outputs say, on a page that needs nothing else."""

import base64
import sys
import warnings
from html.parser import HTMLParser

import numpy as np
import pytest
from support import assert_same_fit, quiet

import spillreg
from spillreg import cli, fit, randomized

pytestmark = quiet
HOSTILE = '<script>alert("x")</script> & $\\frac{$ </td></pre><img src=//a.b>'
#: The elements that a report is made of.
TAGS = "html head meta title style body h1 h2 pre p i code div table thead tbody tfoot tr th td"


class Page(HTMLParser):
    """What a browser would make of a report."""

    def __init__(self, markup):
        super().__init__()
        self.elements, self.rows, self._pieces, self.call = [], [], [], ""
        self.feed(markup)
        self.text = " ".join("".join(self._pieces).split())
        self.images = [found["src"] for tag, found in self.elements if tag == "img"]

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        self._pieces.append(data)
        if self.lasttag == "pre":
            self.call += data
        if self.lasttag in ("td", "th") and data.strip():
            self.rows[-1].append(data.strip())

    def row(self, label):
        return next(row[1:] for row in self.rows if row and row[0] == label)


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    found = spillreg.datasets.households(150, seed=0)
    found["took"] = found["D"] * rng.binomial(1, 0.8, len(found))
    found["arm"] = rng.choice(["none", "cash", "food"], len(found))
    found["passed"] = rng.binomial(1, 0.5, len(found))
    found.loc[:9, "Y"] = np.nan
    found.loc[30, "took"] = np.nan
    return found


def test_the_page_has_the_numbers_and_words_of_the_other_outputs(data):
    result, linear = fit("Y ~ peers(D)", data), fit("Y ~ lim(D)", data)
    labels = {"Y": "attendance", "household": "family"}
    page = Page(result.report(labels=labels, digits=4))
    assert "150 groups by family" in page.text
    assert page.text.startswith("Analysis of attendance")
    direct = [f"{each.params['D']:.4f}" for each in (result, linear)]
    assert [entry.rstrip("*") for entry in page.row("Direct effect")] == direct
    slope = page.row("Share of peers treated")[0].rstrip("*")
    assert slope == f"{linear.params['peer_share']:.4f}"

    used = data.dropna(subset="Y")
    assert page.row("in use") == [str(n) for n in (sum(used.D == 0), sum(used.D == 1), len(used))]
    peers = data.groupby("household")["D"].transform("sum") - data["D"]
    cell = used[(used["D"] == 0) & (peers[used.index] == 1)]
    assert page.row("Untreated, 1 treated peer") == [str(len(cell)), str(cell.household.nunique())]

    methods = result.methods(labels=labels)
    assert all(text in page.text for text in (methods.text, *methods.references))
    assert len(page.images) == 2
    for image in page.images:
        assert base64.b64decode(image.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
    assert not any({"href", "srcset"} & set(found) for _, found in page.elements)


def test_users_text_stays_text(data):
    name = HOSTILE.replace("\\", "")
    odd = data.rename(columns={"Y": name, "household": f"{name} id"})
    odd["arm"] = odd["arm"].replace("cash", HOSTILE)
    odd[f"{name} site"] = odd.groupby(f"{name} id")["D"].transform("max")
    odd[f"{name} id"] = odd[f"{name} id"].replace(5, -999)
    formula = f'`{name}` ~ pooled(arm, S>0, control="none")'
    with pytest.warns(spillreg.SpillregWarning) as given:
        result = fit(formula, odd, group=f"{name} id", cluster=f"{name} id")
    assert any(name in str(each.message) for each in given)
    page = Page(result.report(labels={"food": f"<b>{HOSTILE}"}, notes=f"<u>{HOSTILE}"))
    assert {tag for tag, _ in page.elements} <= {*TAGS.split(), "figure", "figcaption", "img"}
    assert all(image.startswith("data:") for image in page.images)
    assert all(f"{start}{HOSTILE}" in page.text for start in ("In ", "In <b>", "<u>"))
    assert all(str(each.message).replace("`", "") in page.text for each in given)


def other_fits(data):
    students, friends = spillreg.datasets.friendships(12)
    ties = spillreg.network(friends, source="id", target="friend", direction="out")
    waves = data.assign(id=data.index).merge(data.iloc[:2, :0].assign(wave=[0, 1]), how="cross")
    waves["Y"] += np.random.default_rng(1).normal(size=len(waves))
    waves["D"] *= waves["wave"]
    took_up = "Y ~ peers(took, instrument=D)"
    return {
        "family": lambda: fit("passed ~ peers(D)", data, family="logit"),
        "arms": lambda: fit("Y ~ peers(arm, control='none', additive=True)", data),
        "panel": lambda: fit("Y ~ peers(D) | id + wave", waves, unit="id", time="wave"),
        "network": lambda: fit("Y ~ pooled(S>0)", students, unit="id", network=ties),
        "random groups": lambda: fit("Y ~ peers(D)", data, assignment=randomized(groups=True)),
        "interaction": lambda: fit("Y ~ peers(D) * passed", data, subset="age > 10"),
        "one of several": lambda: spillreg.fit_each("passed + Y ~ peers(D)", data)["Y"],
        "intention to treat": lambda: fit(took_up, data).intention_to_treat(),
        "instrument": lambda: fit(took_up, data),
        "no treatment": lambda: fit("Y ~ age", data),
        "no groups": lambda: fit("Y ~ D", data[["Y", "D"]], vcov="HC1"),
        "linear": lambda: fit("Y ~ lim(D)", data),
    }, {"panel": waves, "network": students, "friends": friends}


@pytest.mark.parametrize(
    ("kind", "on_linear_in_means"),
    [
        ("family", "the formula passed ~ lim(D)."),
        ("arms", 'the formula Y ~ lim(arm, control="none").'),
        ("panel", "the formula Y ~ lim(D) | id + wave."),
        ("network", "the formula Y ~ lim(D)."),
        ("random groups", "the formula Y ~ lim(D)."),
        ("interaction", "the formula Y ~ lim(D) * passed."),
        ("one of several", "the formula Y ~ lim(D)."),
        ("intention to treat", "the formula Y ~ lim(D)."),
        ("instrument", "none of its coefficients is causal"),
        ("no treatment", "no term for the peers' treatment"),
        ("no groups", "no term for the peers' treatment"),
        ("linear", "reduced-form linear-in-means"),
    ],
)
def test_the_call_on_the_page_gives_the_fit(data, no_figures, kind, on_linear_in_means):
    calls, frames = other_fits(data)
    result = calls[kind]()
    page = Page(result.report())
    assert on_linear_in_means in page.text
    assert ("Peers: " in page.text) == (kind not in ("no treatment", "no groups"))
    assert not page.images
    assert "matplotlib is not installed" in page.text
    names = {"spillreg": spillreg, "data": frames.get(kind, data), "friends": frames["friends"]}
    assert_same_fit(eval(page.call, names), result)
    assert set(page.row("Observations")) == {f"{result.nobs:,}"}
    if kind != "no treatment":
        assert page.row("in use")[-1] == f"{result.nobs:,}"


def test_linear_in_means_that_is_refused_gives_its_reason(data, no_figures):
    whole = data.assign(D=data["household"] % 2)
    result = fit('Y ~ peers(D, rule="none")', whole, assignment=randomized(clusters="household"))
    with pytest.raises(spillreg.SpillregError) as refusal:
        fit("Y ~ lim(D)", whole, assignment=randomized(clusters="household"))
    assert refusal.value.problem.replace("`", "") in Page(result.report()).text


def test_a_report_gives_no_warning_again_and_replaces_no_file(data, no_figures, tmp_path):
    result, path = fit("Y ~ peers(D)", data.iloc[:60]), tmp_path / "analysis.html"
    path.write_text("mine")
    with pytest.raises(spillreg.OptionError, match="overwrite=True"):
        result.report(path)
    with pytest.raises(spillreg.OptionError, match=r"must end in \.html"):
        result.report(tmp_path / "analysis.pdf")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result.report(path, overwrite=True)
    assert path.read_text() == result.report()
    assert 'class="warning"' in path.read_text()


def test_several_outcomes_have_a_report_each(data):
    with pytest.raises(AttributeError, match=r"belongs to one fit.*fits\['Y'\]\.report"):
        spillreg.fit_each("Y + age ~ lim(D)", data).report()


def test_the_command_line(data, no_figures, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data.to_csv("data.csv", index=False)
    command = ["fit", "data.csv", "Y ~ peers(D)", "--digits", "5", "--report", "a.html"]
    assert cli.main(command) == 0
    page = Page((tmp_path / "a.html").read_text())
    assert page.call.strip() == "spillreg fit data.csv 'Y ~ peers(D)' --digits 5 --report a.html"
    assert f"{fit('Y ~ peers(D)', data).params['D']:.5f}" in page.text
    assert "pass --randomized" in page.text
    assert cli.main([*command, "--force"]) == 0
    for arguments, reason in [
        (["Y ~ peers(D)", "--report", "a.html"], "--force"),
        (["Y ~ peers(D)", "--report", "b.pdf"], "must end in .html"),
        (["Y ~ peers(D)", "Y ~ lim(D)", "--report", "b.html"], "describes one fit"),
        (["Y + age ~ lim(D)", "--report", "b.html"], "describes one fit"),
        (["Y ~ lim(D)", "--report", "b.html", "--policy", "0.5"], "once for each"),
        (["Y ~ lim(D)", "--report", "b.html", "--out", "./b.html"], "its own file"),
    ]:
        assert cli.main(["fit", "data.csv", *arguments]) == 2
        assert reason in capsys.readouterr().err
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a.html", "data.csv"]


@pytest.mark.parametrize(
    ("zero_below", "columns"), [(0, ["All"]), (13, ["score = 0", "Nonzero score", "All"])]
)
def test_an_amount_is_not_counted_as_an_indicator(data, no_figures, zero_below, columns):
    scored = data.assign(score=data["age"].where(data["age"] > zero_below, 0))
    result = fit("Y ~ lim(score, dose=True)", scored, assignment=randomized(groups=True))
    page = Page(result.report())
    assert page.row("Rows") == columns
    assert "score = 1" not in page.text
