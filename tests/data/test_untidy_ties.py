"""Blanks, codes and marks in ties either give the right network or get a warning."""

import numpy as np
import pandas as pd
import pytest
import rdata

from spillreg import DataError, SpillregWarning
from spillreg.data.ties.reading import read_distances, read_edge_list

COUNT = 120
IDS = np.random.default_rng(0).permutation(COUNT) + 1
#: Each unit names one, two or three of those that follow it.
NAMED = {int(a): [int(b) for b in np.roll(IDS, -k)[1 : 2 + k % 3]] for k, a in enumerate(IDS)}
PAIRS = sorted((a, b) for a, peers in NAMED.items() for b in peers)
LIST = pd.DataFrame(PAIRS, columns=["id", "friend"])
WIDE = LIST.assign(k=LIST.groupby("id").cumcount() + 1).pivot(index="id", columns="k")["friend"]
WIDE = WIDE.add_prefix("friend").rename_axis(columns=None)


def pairs(ties, **options):
    edges = read_edge_list(ties, **options)
    ends = zip(edges.first, edges.second, strict=True)
    return sorted((int(edges.ids[a]), int(edges.ids[b])) for a, b in ends if min(a, b) >= 0)


def test_a_small_dict_of_neighbours_is_not_read_as_columns():
    assert pairs({11: [12, 13], 12: [11]}) == [(11, 12), (11, 13), (12, 11)]
    assert pairs({"id": [11, 12], "friend": [13, 11]}) == [(11, 13), (12, 11)]


def test_an_id_on_the_first_of_its_rows_only():
    sheet = LIST.assign(id=LIST["id"].mask(LIST["id"].duplicated()))
    with pytest.warns(SpillregWarning, match="blank for 120 of the 240.*ffill"):
        read_edge_list(sheet)
    assert pairs(sheet.ffill()) == PAIRS
    assert pairs(LIST.assign(id=LIST["id"].mask(LIST.index == 5))) == PAIRS[:5] + PAIRS[6:]


@pytest.mark.parametrize("form", [int, "{:04.0f}".format])
def test_a_code_that_is_also_an_id(form):
    with pytest.warns(SpillregWarning, match="id 0*99 is named 12. times"):
        read_edge_list(WIDE.fillna(99).reset_index().map(form))
    read_edge_list(WIDE.fillna(999).reset_index().map(form))


@pytest.mark.parametrize("marks", [("Sí", "No"), ("x", None), ("Yes", "No", "Unsure"), (1, None)])
def test_a_column_that_marks_the_ties(marks):
    marked = LIST.assign(q7=np.resize(np.array(marks, object), len(LIST)))
    assert "keep only their rows" in read_edge_list(marked).cautions["q7"]
    assert not read_edge_list(marked, weight=False).cautions


def test_what_marks_no_ties():
    assert not read_edge_list(LIST.assign(side=np.resize(["N", "S"], len(LIST)))).cautions
    assert not read_edge_list(WIDE.reset_index(), target="friend1").cautions


@pytest.mark.parametrize("ends", [["id", "friend"], ["i", "j"]])
def test_a_frame_indexed_by_both_ends(ends):
    calls = LIST.set_axis(ends, axis=1).assign(out=LIST.index % 5 + 1, back=LIST.index % 4 + 1)
    assert pairs(calls.groupby(ends).sum()) == PAIRS
    other = LIST.set_axis(["i", "j"], axis=1).assign(page=LIST.index // 16, line=LIST.index % 16)
    assert pairs(other.set_index(["page", "line"])) == PAIRS


def test_lists_as_r_and_numpy_write_them():
    cells = pd.DataFrame({"id": [1, 2, 3, 4], "friends": ["2:4", "c(1, 4)", "2:1", "3"]})
    assert pairs(cells) == [(1, 2), (1, 3), (1, 4), (2, 1), (2, 4), (3, 1), (3, 2), (4, 3)]
    for write in (
        lambda peers: str(np.array(peers, float)),
        lambda peers: "[" + ", ".join(map("np.int64({})".format, peers)) + "]",
    ):
        assert pairs(pd.DataFrame({"id": IDS, "friends": map(write, NAMED.values())})) == PAIRS
    with pytest.warns(SpillregWarning, match="several ids but are read as one"):
        read_edge_list(cells.assign(friends=["2-4", "1", "1", "3"]))


@pytest.mark.parametrize("start", [0, 1])
def test_a_matrix_with_row_numbers_before_its_ids(start, tmp_path):
    square = pd.crosstab(LIST["id"], LIST["friend"]).loc[IDS].reset_index()
    square.set_axis(square.index + start).to_csv(path := tmp_path / "a.csv")
    assert pairs(path) == PAIRS


def test_nominations_without_their_ids_first():
    with pytest.warns(SpillregWarning, match="row names, save them as a column"):
        read_edge_list(WIDE.reset_index(drop=True).iloc[:, :2])
    with pytest.warns(SpillregWarning) as caught:
        read_edge_list(WIDE.reset_index().iloc[:, [1, 2, 3, 0]])
    assert 'source="id", target=["friend1", "friend2", "friend3"]' in str(caught[-1].message)
    assert pairs(LIST.set_axis(["friend1", "friend2"], axis=1)) == PAIRS


def test_zeros_for_pairs_that_are_far_apart():
    places = np.random.default_rng(0).uniform(0, 30, 40)
    places[:10] = places[10:20]
    ids = IDS[:40] + 500
    apart = pd.DataFrame(np.abs(places[:, None] - places), ids, ids)
    for right in (apart, apart.round(), apart.where(apart < 6), apart * np.tri(40)):
        read_distances(right)
    with pytest.warns(SpillregWarning, match="If zero stands for far apart"):
        read_distances(apart.where(apart < 6, 0).iloc[:, ::-1])


def test_row_names_without_quotes_get_their_remedy(tmp_path):
    LIST.to_csv(path := tmp_path / "a.tsv", sep="\t", index_label=False)
    with pytest.raises(DataError, match="row.names = FALSE"):
        read_edge_list(path)


def test_each_id_in_a_list_keeps_its_rows_weight():
    edges = read_edge_list(
        pd.DataFrame({"id": IDS, "friends": map(str, NAMED.values()), "w": IDS / 2}), weight="w"
    )
    np.testing.assert_array_equal(edges.weights, edges.ids[edges.first] / 2)


def test_words_for_nobody_in_a_list_are_no_ids():
    cells = ["c(2, 3)", "integer(0)", "c(1, NA)", "[None, 2]", "character(0)"]
    table = pd.DataFrame({"id": range(1, 6), "friends": cells})
    assert pairs(table) == [(1, 2), (1, 3), (3, 1), (4, 2)]


def test_a_matrix_keeps_its_own_ids_when_given_them_in_another_order():
    square = pd.crosstab(LIST["id"] + 500, LIST["friend"] + 500).rename_axis(index=None)
    assert pairs(square, ids=IDS + 500) == [(a + 500, b + 500) for a, b in PAIRS]


def test_a_matrix_that_r_made_a_data_frame(tmp_path):
    entries = np.roll(np.eye(4), 1, axis=1)
    ids = ["17", "5", "30", "8"]
    frame = pd.DataFrame(entries, pd.Index(ids, dtype=object), [f"X{k}" for k in ids])
    rdata.write_rds(path := tmp_path / "a.rds", frame[::-1])
    assert pairs(path) == [(5, 30), (8, 17), (17, 5), (30, 8)]
