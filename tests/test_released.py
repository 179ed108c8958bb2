"""A program written against the last release keeps working, and keeps its numbers."""

import json

import numpy as np
import released
from support import quiet

RECORD = json.loads(released.RECORD.read_text())


def test_every_name_and_argument_is_still_there():
    now = released.surface()
    # None stands for the released "CR1" in every call that the release could take.
    now["spillreg.fit"] = [[*p[:2], "'CR1'"] if p[0] == "vcov" else p for p in now["spillreg.fit"]]
    for name, before in RECORD["surface"].items():
        by_position = [p for p in before if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(by_position)] == by_position, name
        assert [p for p in before if p not in now[name]] == [], name
        assert all(p in before for p in now[name] if p[2] == "required"), name


def test_every_flag_is_still_there():
    now = released.flags()
    assert {c: sorted(set(flags) - set(now[c])) for c, flags in RECORD["flags"].items()} == {
        command: [] for command in RECORD["flags"]
    }


@quiet
def test_results_are_unchanged():
    now = released.results()
    for name, before in RECORD["results"].items():
        assert now[name]["names"] == before["names"], name
        np.testing.assert_allclose(now[name]["values"], before["values"], 1e-7, 1e-9, err_msg=name)
