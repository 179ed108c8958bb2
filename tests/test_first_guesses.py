"""The calls that people guess first either work, or say what to write."""

import inspect
import re

import pytest

import spillreg
from spillreg.core.keywords import HOMES


@pytest.fixture(scope="module")
def data():
    return spillreg.datasets.households(seed=0)


@pytest.mark.parametrize("function", [spillreg.fit, spillreg.fit_each, spillreg.balance])
@pytest.mark.parametrize(
    ("keyword", "hint"),
    [
        ("strata", r"assignment=spillreg.randomized\(strata=...\)"),
        ("clusters", r"cluster= for the clusters of the standard errors.*randomized\(clusters="),
        ("weight", r"weights= to weight the rows.*lim\(D, weight="),
        ("groups", r"group= for the column.*randomized\(groups="),
        ("instrument", r"peers\(D, instrument="),
        ("site", r"nearby\(..., site="),
        ("vcv", "Did you mean `vcov`"),
    ],
)
def test_a_misplaced_option_is_pointed_to_where_it_goes(data, function, keyword, hint):
    with pytest.raises(spillreg.OptionError, match=hint) as raised:
        function("Y ~ peers(D)", data, **{keyword: "school"})
    assert isinstance(raised.value, TypeError)


def test_an_option_of_the_fit_is_pointed_back_to_it():
    with pytest.raises(spillreg.OptionError, match=r"clusters= for clusters.*fit\(..., cluster="):
        spillreg.randomized(cluster="school")
    with pytest.raises(spillreg.OptionError, match=r"fit\(..., bandwidth="):
        spillreg.nearby(1, x="x", y="y", bandwidth=2)
    with pytest.raises(spillreg.OptionError, match=r"weight= to weight the peers"):
        spillreg.network([(1, 2)], weights="w")


@pytest.mark.parametrize("name", HOMES)
def test_each_keyword_is_pointed_to_a_function_that_takes_it(name):
    function = getattr(spillreg, name, None) or getattr(spillreg.terms, name)
    assert set(HOMES[name].keywords.split()) <= set(inspect.signature(function).parameters)


def test_a_formula_still_sees_the_callers_variables(data):
    factor = 2
    doubled = spillreg.fit("I(factor * Y) ~ lim(D)", data).params
    assert doubled["D"] == pytest.approx(factor * spillreg.fit("Y ~ lim(D)", data).params["D"])


def test_none_is_not_taken_for_the_word(data):
    with pytest.raises(spillreg.FormulaError, match='="none"'):
        spillreg.fit("Y ~ lim(D, denominator=None)", data)


@pytest.mark.parametrize("kind", ["latex", "markdown", "html", "csv"])
def test_a_text_format_writes_its_file_and_replaces_none(data, kind, tmp_path):
    export, path = getattr(spillreg.fit("Y ~ lim(D)", data), f"to_{kind}"), tmp_path / "table"
    assert export(path, notes="Bogotá") is None
    assert path.read_bytes().decode("utf-8-sig") == export(notes="Bogotá")
    with pytest.raises(spillreg.OptionError, match="overwrite=True"):
        export(str(path))
    export(path, overwrite=True)
    assert path.read_bytes().decode("utf-8-sig") == export()


def test_another_packages_option_is_translated(data):
    for keyword, hint in (("absorb", r"\| school"), ("vce", "cluster="), ("df", "Write data=")):
        with pytest.raises(spillreg.OptionError, match=hint):
            spillreg.fit("Y ~ peers(D)", data, **{keyword: "school"})
    with pytest.raises(spillreg.OptionError, match="Write strata="):
        spillreg.randomized(blocks="school")


def test_robust_errors_are_the_default(data):
    with pytest.raises(spillreg.OptionError, match=r'leave out vcov=.*vcov="HC1"'):
        spillreg.fit("Y ~ peers(D)", data, vcov="robust")


@pytest.mark.parametrize(
    ("guess", "written"), [("+ i.school", "C(school)"), ("| i.school", "C(school)"), ("+ c.n", "n")]
)
def test_statas_prefixes_are_translated(data, guess, written):
    data = data.assign(school=data["household"] % 7, n=data.index % 11)
    with pytest.raises(spillreg.SpillregError, match=re.escape(f"Write `{written}`.")):
        spillreg.fit(f"Y ~ peers(D) {guess}", data)
    assert spillreg.fit(f"Y ~ peers(D) {guess[0]} {written}", data).nobs > 0
