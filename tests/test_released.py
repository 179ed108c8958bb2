"""A program written against any release keeps working, and keeps its numbers."""

import functools
import json
import warnings

import numpy as np
import pytest
import released

from spillreg import cli


@pytest.fixture(params=["a013f38", "f8a8cbf", "b89568a"])
def record(request):
    return json.loads((released.RECORDS / f"{request.param}.json").read_text())


@functools.cache
def results():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return released.results()


def test_every_name_and_argument_is_still_there(record):
    now = released.surface()
    if ["vcov", "KEYWORD_ONLY", "'CR1'"] in record["surface"]["spillreg.fit"]:
        # None stands for "CR1" in every call that the first release could take.
        now["spillreg.fit"].append(["vcov", "KEYWORD_ONLY", "'CR1'"])
    for name, before in record["surface"].items():
        by_position = [p for p in before if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(by_position)] == by_position, name
        assert [p for p in before if p not in now[name]] == [], name
        assert all(p in before for p in now[name] if p[2] == "required"), name


def test_every_flag_is_still_there(record):
    now = released.flags()
    assert {c: sorted(set(flags) - set(now[c])) for c, flags in record["flags"].items()} == {
        command: [] for command in record["flags"]
    }


@pytest.mark.parametrize("command", ["demo", "fit", "design", "replicate"])
def test_every_abbreviation_of_a_flag_keeps_its_meaning(record, command, capsys):
    def parsed(flag):
        # A flag that takes no value, or another kind, is refused in words that name it in full.
        required = {"fit": ["data.csv", "Y ~ peers(D)"], "replicate": ["data.dta"]}
        try:
            return vars(cli.parse([command, *required.get(command, []), flag, "1"]))
        except SystemExit:
            return capsys.readouterr()

    flags, now = [*record["flags"][command], "--help"], released.flags()[command]
    for flag in flags:
        whole = parsed(flag)
        for short in (flag[:length] for length in range(3, len(flag))):
            if sum(other.startswith(short) for other in flags) == 1 and short not in now:
                assert parsed(short) == whole, short


def test_results_are_unchanged(record):
    now = results()
    for name, before in record["results"].items():
        assert now[name]["names"] == before["names"], name
        np.testing.assert_allclose(now[name]["values"], before["values"], 1e-7, 1e-9, err_msg=name)
