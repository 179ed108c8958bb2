"""A main table for each real data set, from default calls, is fit to print."""

import io
import re
import warnings

import docx
import pytest
from conftest import real_file
from typesetting import faults

import spillreg
from spillreg import compare, fit, fit_each, nearby, network, randomized

#: Calls, coefficients' names, and the values of options.
CODE = re.compile(r"\w\(\)|\w\[|[A-Z]\(\w|peer_(share|count|mean)|equal_groups|\w=\w|Intercept|<=")


def main_tables():
    def read(name):
        return spillreg.read(real_file(f"{name}.csv"))

    bogota = spillreg.datasets.bogota(real_file("Public_Data_AEJApp_2010-0132.dta"), size=3)
    terms = {
        "Treatment only": "D",
        "Linear in means": "lim(D)",
        "Interacted": "lim(D, interact=True)",
        "Saturated": "peers(D)",
        "Pooled": "pooled(S>0)",
    }
    yield "bogota", compare({k: fit(f"Y ~ {v} | school", bogota) for k, v in terms.items()})
    yield "arms", fit('Y ~ peers(arm, control="control") | school', bogota)

    outcomes = "cdi + cdd6m + emploidur + tempsc + salaire ~ saturation(assigned, pct0)"
    jobs = fit_each(outcomes, read("job_placement"), group="anonale", weights="equal_groups")
    yield "jobs", jobs
    yield "policies", compare({f"{p:.0%}": jobs["cdd6m"].policy(p) for p in (0.5, 0.75)})

    insured = fit("Y ~ saturation(D, arm, instrument=Z)", read("health_insurance"), group="village")
    columns = {"Offer": insured.intention_to_treat(), "Take-up": insured}
    yield "insurance", compare(columns)
    yield "compliers", compare(insured.complier_effects())

    friends = network(read("laptops_friends"), direction="out", unknown="drop")
    students, ties = read("laptops_students"), {"unit": "id", "network": friends}
    pooled = "computer_use ~ pooled(S>0, treatment=won_lottery)"
    columns = {
        "Linear": fit("computer_use ~ lim(won_lottery) + male | classroom", students, **ties),
        "Pooled": fit(pooled, students, assignment=randomized(strata="classroom"), **ties),
    }
    yield "laptops", compare(columns)

    rings = 'Y ~ lim(D, weight=eligible, denominator="none", rings=[3, 6])'
    worms = fit(rings, read("deworming_schools"), network=nearby(6, x="x", y="y"))
    yield "deworming", compare({"Slopes": worms, "Totals": worms.reach()})
    near = nearby(25, lat="lat", lon="lon")
    yield "grants", fit("Y ~ lim(D, rings=[10, 25])", read("youth_grants"), network=near)
    near = nearby(0.5, x="x", y="y")
    spots = fit("Y ~ pooled(S>0, treatment=Z)", read("hot_spots"), network=near)
    yield "hot spots", spots
    classes = 'Y ~ peer_mean(baseline, missing="skip") + baseline + girl | school'
    yield "classes", fit(classes, read("random_classes"), group="section")


@pytest.fixture(scope="module")
def tables():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spillreg.SpillregWarning)
        return dict(main_tables())


def test_every_table_fits_its_page_and_shows_no_code(tables, tmp_path):
    sources = []
    for name, table in tables.items():
        document = docx.Document(io.BytesIO(table.to_docx()))
        cells = [text.text or "" for text in document.element.xpath("//w:t")]
        assert [cell for cell in cells if CODE.search(cell)] == [], name
        sources += [table.to_latex(caption=name), table.to_latex(words=True)]
        assert not re.search(r"\w\(\)|peer\\_|equal\\_|cell\[|spill\[|Intercept", sources[-2]), name
    notes = tables["jobs"].to_markdown(words=True)
    assert "The reference cell is untreated units with saturation 25%" in notes
    assert faults(sources, tmp_path) == []
