"""One network, written in any shape and with any kind of id, gives one fit."""

import gzip
import pickle
import re
import sys
from functools import cached_property

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import assert_same_fit

from spillreg import DataError, SpillregError, SpillregWarning, fit, nearby, network, read
from spillreg.core.codes import label
from spillreg.core.errors import muted
from spillreg.data.ties.reading import read_distances, read_edge_list

IDS = {
    "from one": lambda rng, n: np.arange(1, n + 1),
    "from zero": lambda rng, n: np.arange(n),
    "shuffled": lambda rng, n: rng.permutation(n) + 1,
    "three digits": lambda rng, n: rng.choice(np.arange(100, 880), n, replace=False),
    "long": lambda rng, n: 2083300301000 + rng.choice(10**6, n, replace=False),
    "padded": lambda rng, n: [f"{k:05d}" for k in rng.choice(5000, n, replace=False)],
    "codes": lambda rng, n: [f"S{k}" for k in rng.choice(5000, n, replace=False)],
    "names": lambda rng, n: [
        f"{'ABCDEFGH'[k % 8]}na {'BCDFGHJKLM'[k // 8]}ez" for k in rng.choice(80, n, replace=False)
    ],
}


class World:
    """A random directed network, in which some units name nobody."""

    def __init__(self, seed, kind, folder, sizes=(14, 26)):
        rng = self.rng = np.random.default_rng(seed)
        count = int(rng.integers(*sizes))
        self.ids, self.folder = np.array(IDS[kind](rng, count)).tolist(), folder
        self.matrix = np.zeros((count, count), int)
        for row in range(count):
            others = np.delete(np.arange(count), row)
            self.matrix[row, rng.choice(others, rng.integers(0, 6), replace=False)] = 1
        self.pairs = [(self.ids[a], self.ids[b]) for a, b in np.argwhere(self.matrix)]
        self.data = pd.DataFrame({"id": self.ids, "D": rng.permutation(count) % 2})
        self.data["Y"] = rng.normal(size=count)
        self.list = pd.DataFrame(self.pairs, columns=["id", "friend"])
        self.lists = {one: [b for a, b in self.pairs if a == one] for one in self.ids}
        self.square = pd.DataFrame(self.matrix, self.ids, self.ids)

    def named(self, *names):
        return self.list.set_axis(names, axis=1)

    def wide(self, name="friend{}"):
        rows = [peers + [None] * (5 - len(peers)) for peers in self.lists.values()]
        return pd.DataFrame(rows, pd.Index(self.ids, name="id"), map(name.format, range(1, 6)))

    def cells(self, write):
        return pd.DataFrame({"id": self.ids, "friends": map(write, self.lists.values())})

    def joined(self, mark):
        return self.cells(lambda peers: mark.join(map(str, peers)))

    @cached_property
    def graph(self):
        return nx.DiGraph(self.pairs)

    def csv(self, frame, name="ties.csv", **options):
        frame.to_csv(self.folder / name, **{"index": False} | options)
        return self.folder / name

    def file(self, name, write):
        write(self.folder / name)
        return self.folder / name


def as_r_saves(world, frame, **options):
    frame = frame.set_axis([str(k + 1) for k in range(len(frame))])
    return world.csv(frame, index=True, quoting=2, **options)


SHAPES = {
    "list": lambda w: w.list,
    "file": lambda w: w.csv(w.list),
    "row numbers": lambda w: w.csv(w.list, index=True),
    "row numbers of a sorted frame": lambda w: w.csv(
        w.named("a", "b").sample(frac=1, random_state=0), index=True
    ),
    "row numbers, read by pandas": lambda w: pd.read_csv(w.csv(w.named("i", "j"), index=True)),
    "row numbers twice": lambda w: w.csv(pd.read_csv(w.csv(w.list, index=True)), index=True),
    "write.csv": lambda w: as_r_saves(w, w.named("V1", "V2")),
    "write.table": lambda w: as_r_saves(w, w.list, name="ties.txt", sep=" ", index_label=False),
    "a named counter": lambda w: w.named("pupil", "friend").rename_axis("tie").reset_index(),
    "target first": lambda w: w.csv(w.named("Source", "Target").iloc[:, ::-1]),
    "after other columns": lambda w: (
        w.named("ego_id", "alter_id").assign(school=7, wave=1).iloc[:, [3, 2, 0, 1]]
    ),
    "a school between": lambda w: w.list.assign(school="north").iloc[:, [0, 2, 1]],
    "numbered ends": lambda w: w.csv(w.named("id1", "id2"), index=True),
    "no header": lambda w: w.csv(w.list[::-1], header=False),
    "no header, in a sheet": lambda w: w.file(
        "a.xlsx", lambda p: w.list[::-1].to_excel(p, header=False, index=False)
    ),
    "a blank name": lambda w: w.csv(w.named("", "friend")),
    "one name twice": lambda w: w.csv(w.named("id", "id")),
    "spaces": lambda w: w.csv(w.list, "ties.txt", sep=" ", header=False),
    "comments": lambda w: w.file(
        "ties.edges.gz",
        lambda p: p.write_bytes(
            gzip.compress(
                b"# A simulated network of friends\n% 12 34\n"
                + w.list.to_csv(sep=" ", header=False, index=False).encode()
            )
        ),
    ),
    "stata": lambda w: w.file("a.dta", w.named("ego", "alter").to_stata),
    "parquet": lambda w: w.file("a.parquet", w.list.to_parquet),
    "wide": lambda w: w.csv(w.wide().reset_index()),
    "wide, with suffixes": lambda w: w.csv(w.wide("friend{}_id").reset_index()),
    "wide, by question": lambda w: w.csv(w.wide("q7_{}").reset_index()),
    "wide, on an index": lambda w: w.wide(),
    "wide, with unnamed ids": lambda w: w.csv(w.wide().rename_axis(None), index=True),
    "wide, with row numbers": lambda w: w.csv(w.wide().reset_index(), index=True),
    "cells with commas": lambda w: w.csv(w.joined(",")),
    "cells with commas, between semicolons": lambda w: w.csv(w.joined(","), sep=";"),
    "cells with semicolons": lambda w: w.joined("; "),
    "cells with spaces": lambda w: w.csv(w.joined(" ")),
    "cells of lists": lambda w: w.cells(list),
    "cells of saved lists": lambda w: w.csv(w.cells(list), index=True),
    "cells in parquet": lambda w: w.file("a.parquet", w.cells(list).to_parquet),
    "a mapping": lambda w: w.lists,
    "matrix": lambda w: w.square,
    "matrix in another order": lambda w: w.square.sample(frac=1, axis=1, random_state=0),
    "matrix file": lambda w: w.csv(w.square[::-1], index=True),
    "matrix with a corner": lambda w: w.csv(w.square.rename_axis("id"), index=True),
    "matrix with blanks": lambda w: w.csv(w.square.replace(0, np.nan), index=True),
    "matrix without row names": lambda w: w.csv(w.square),
    "matrix from R": lambda w: w.csv(
        w.square.rename(columns=lambda k: re.sub(r"^(?=\d)", "X", str(k))), index=True
    ),
    "ticked boxes": lambda w: w.square.add_prefix("friends_").rename_axis("id").reset_index(),
    "matrix in a sheet": lambda w: w.file("a.xlsx", w.square.to_excel),
    "pairs": lambda w: w.pairs,
    "a set of pairs": lambda w: set(w.pairs),
    "array": lambda w: np.array(w.pairs),
    "graph": lambda w: w.graph,
    "edges": lambda w: w.graph.edges,
    "edges with data": lambda w: w.graph.edges(data=True),
    "listed edges": lambda w: list(w.graph.edges(data=True)),
    "write_edgelist": lambda w: w.file("a.edgelist", lambda p: nx.write_edgelist(w.graph, p)),
    "graphml": lambda w: w.file("a.graphml", lambda p: nx.write_graphml(w.graph, p)),
}
#: Matrices without names, which take ids=.
BARE = {
    "sparse": lambda w: sparse.csr_array(w.matrix),
    "dense": lambda w: w.matrix.astype(bool),
    "savetxt": lambda w: w.file("a.txt", lambda p: np.savetxt(p, w.matrix)),
    "bare file": lambda w: w.csv(w.square, header=False),
    "default names": lambda w: as_r_saves(
        w, pd.DataFrame(w.matrix).rename(columns=lambda k: f"V{k + 1}")
    ),
}
#: Names with spaces cannot be split by spaces.
IMPOSSIBLE = {("names", "cells with spaces"), ("names", "write_edgelist")}


def pairs_of(edges):
    """The ties, with ids as text and without leading zeros."""
    ids = [re.sub(r"^0+(?=\d)", "", label(each)) for each in edges.ids]
    ends = zip(edges.first, edges.second, strict=True)
    return sorted((ids[a], ids[b]) for a, b in ends if min(a, b) >= 0)


def expected_pairs(world):
    return sorted(tuple(re.sub(r"^0+(?=\d)", "", str(end)) for end in pair) for pair in world.pairs)


@pytest.mark.filterwarnings("ignore:Line .* is a note")  # A last row that has only a name.
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(IDS)))
def test_every_shape_gives_one_fit(seed, kind, tmp_path):
    world = World(seed, kind, tmp_path)
    known = world.matrix.any(axis=1)
    share = (world.matrix @ world.data["D"])[known] / world.matrix.sum(axis=1)[known]
    x = np.column_stack([np.ones(known.sum()), world.data["D"][known], share])
    expected = np.linalg.lstsq(x, world.data["Y"][known], rcond=None)[0]
    # To keep the test short, each shape meets two of the kinds of id.
    for shape, write in list((SHAPES | BARE).items())[seed % 4 :: 4]:
        if (kind, shape) in IMPOSSIBLE:
            continue
        ties = network(write(world), direction="out", ids=world.ids if shape in BARE else None)
        assert (pairs_of(ties.edges), ties.edges.cautions) == (expected_pairs(world), {}), shape
        np.testing.assert_allclose(fitted(world.data, ties).params, expected, err_msg=shape)


def fitted(data, ties):
    with muted():
        return fit("Y ~ lim(D)", data, unit="id", network=ties, vcov="iid", sizes="ignore")


@pytest.fixture
def world(tmp_path):
    return World(0, "from one", tmp_path)


def proposals(message):
    """The arguments that a message proposes."""
    calls = re.findall(r'source="[^"]*", target=(?:"[^"]*"|\[[^]]*\])', str(message))
    return [eval(f"dict({call})") for call in calls]


@pytest.mark.parametrize(
    "write",
    [
        lambda w: w.list[["friend", "id"]],
        lambda w: w.csv(w.list, index=True, header=False),
        lambda w: (
            w.wide().set_axis(["best", "second", "third", "fourth", "last"], axis=1).reset_index()
        ),
        lambda w: w.wide("friend201{}").reset_index(),
        lambda w: w.csv(w.wide("V{}").reset_index().rename(columns={"id": "V0"})),
        lambda w: w.named("a", "b").assign(school=w.list.index % 3)[["school", "a", "b"]],
    ],
    ids=[
        "reversed",
        "row numbers and no header",
        "unnumbered",
        "years",
        "default names",
        "a school first",
    ],
)
def test_a_doubt_gets_a_warning_whose_arguments_settle_it(write, world):
    with pytest.warns(SpillregWarning, match="Say which") as caught:
        read_edge_list(write(world))
    calls = [call for warning in caught for call in proposals(warning.message)]
    readings = [pairs_of(read_edge_list(write(world), **call, weight=False)) for call in calls]
    assert expected_pairs(world) in readings


def test_a_first_column_that_may_be_ids_or_row_numbers_is_asked_about(world):
    ring = pd.DataFrame({"friend1": [2, 3, 4, 5, 1], "friend2": [3, 4, 5, 1, 2]}, range(1, 6))
    with pytest.raises(SpillregError, match="may number the rows or hold ids") as caught:
        network(path := world.csv(ring, index=True))
    as_list, as_wide = (pairs_of(read_edge_list(path, **call)) for call in proposals(caught.value))
    assert (len(as_list), len(as_wide), ("1", "3") in as_wide) == (5, 10, True)


def test_a_first_line_that_may_be_a_header_or_a_tie(world):
    path = world.csv(pd.DataFrame([(1, 2), (2, 0), (3, 0)]))
    with pytest.warns(SpillregWarning, match='may be a tie from 0 to 1.*source="0"'):
        assert len(read_edge_list(path).first) == 3
    assert len(read_edge_list(path, source="0").first) == 3
    path = world.csv(pd.DataFrame({"Ann": ["Cy", "Ed"], "Bo": ["Di", "Flo"]}))
    with pytest.warns(SpillregWarning, match="may be its first tie"):
        read_edge_list(path)
    with pytest.warns(SpillregWarning, match="look like a tie.*header=0"):
        read_edge_list(read(path := world.csv(world.list, header=False)))
    assert pairs_of(read_edge_list(read(path, header=0))) == expected_pairs(world)


@pytest.mark.parametrize("seed", range(10))
def test_the_first_two_columns_are_read_whatever_follows_them(seed, tmp_path):
    world = World(seed, list(IDS)[seed % len(IDS)], tmp_path)
    rng, rows = world.rng, len(world.list)
    ends = [("id", "friend"), ("i", "j"), ("id_x", "id_y"), ("from", "to"), ("alumno", "elegido")]
    others = {
        "rank": world.list.groupby("id").cumcount() + 1,
        "weight": rng.integers(1, 60, rows),
        "year": rng.integers(2019, 2021, rows),
        "source": rng.choice(["survey", "register"], rows),
        "friend_age": rng.integers(6, 18, rows),
        "contact": rng.choice(["daily", "weekly"], rows),
        "tie": np.arange(rows),
    }
    extra = {name: others[name] for name in rng.permutation(list(others))[: rng.integers(1, 5)]}
    table = world.named(*ends[seed % len(ends)]).assign(**extra)
    with muted():
        for ties in (table, world.csv(table), table.to_numpy().tolist()):
            assert pairs_of(read_edge_list(ties)) == expected_pairs(world)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0 1\n0 2\n1 2\n", "0>1 0>2 1>2"),
        ("0 1 7\n1 0 7\n2 1 0.5\n2 0 7\n", "0>1 1>0 2>0 2>1"),
        ("a,b,w\n0,1,1\n1,0,1\n2,1,0\n", "0>1 1>0 2>1"),
        ("# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n0\t1\n0\t2\n", "0>1 0>2"),
        ("id,friend_no,friend_id\n11,1,12\n11,2,13\n12,1,11\n", "11>12 11>13 12>11"),
        (
            "id,friend1_name,friend1_id,friend2_name,friend2_id\n1,Bo,2,Cy,3\n2,Al,1,,\n",
            "1>2 1>3 2>1",
        ),
        ("id,friend1,close1,friend2,close2\n11,12,1,13,0\n12,11,0,,\n", "11>12 11>13 12>11"),
    ],
    ids=range(7),
)
def test_small_files_that_resemble_another_shape(content, expected, tmp_path):
    (tmp_path / "a.txt").write_text(content)
    found = pairs_of(read_edge_list(tmp_path / "a.txt", weight=False))
    assert " ".join(map(">".join, found)) == expected


def test_ids_with_separators_are_not_lists(world):
    spaced = world.list.map("HH {}".format)
    assert len(read_edge_list(spaced).first) == len(spaced)
    outsiders = pd.DataFrame({"id": ["ann", "bo"], "friend": ["bo", "Cy Lee"]})
    assert pairs_of(read_edge_list(outsiders)) == [("ann", "bo"), ("bo", "Cy Lee")]
    large = (world.list + 1200).map("{:,}".format)
    path = world.csv(large.assign(id=world.list["id"] + 1200, km=0.5))
    assert pairs_of(read_edge_list(path)) == pairs_of(read_edge_list(world.list + 1200))
    path = world.csv(world.list.astype({"friend": float}), sep=";", decimal=",")
    assert pairs_of(read_edge_list(path)) == expected_pairs(world)


def test_a_list_that_was_already_read_as_a_number(world):
    path = world.csv(pd.DataFrame({"id": [101, 102, 103], "friends": ["102,103", "101", "101"]}))
    with pytest.warns(SpillregWarning, match='such as 102103.*text="friends"'):
        read_edge_list(read(path, decimal="."))
    assert len(read_edge_list(read(path, text="friends")).first) == 4


@pytest.mark.parametrize("name", ["link", "weight", "vínculo"])
def test_a_column_that_could_matter_proposes_weight(name, world):
    pairs = world.square.stack().rename_axis(["i", "j"]).reset_index(name=name)
    with pytest.warns(SpillregWarning, match=f'pairs where it is 0.*weight="{name}"'):
        fit("Y ~ D", world.data, unit="id", network=network(pairs), vcov="iid")
    expected = fitted(world.data, network(world.list, direction="out"))
    assert_same_fit(fitted(world.data, network(pairs, weight=name, direction="out")), expected)
    assert not read_edge_list(pairs, weight=False).cautions
    assert "Did not read `school`" in str(
        network(world.list.assign(school=world.list["id"] % 3), direction="out")
    )


def test_every_shape_gives_the_same_weights(world):
    weights = world.matrix * world.rng.integers(1, 9, world.matrix.shape) / 4
    table = world.list.assign(weight=weights[world.matrix > 0])
    graph = nx.from_pandas_edgelist(table, "id", "friend", "weight", nx.DiGraph)
    expected = fitted(world.data, network(table, weight="weight", direction="out"))
    for ties, options in [
        (world.csv(table[["weight", "id", "friend"]], "a.csv", index=True), {"weight": "weight"}),
        (world.file("a.txt", lambda path: nx.write_edgelist(graph, path)), {"weight": "weight"}),
        (world.csv(world.square * weights, index=True), {}),
        (weights, {"ids": world.ids}),
        (graph, {}),
        (graph.edges, {}),
        (graph.edges(data="weight"), {}),
        (world.file("a.graphml", lambda path: nx.write_graphml(graph, path)), {}),
    ]:
        made = network(ties, direction="out", **{"weight": True} | options)
        assert_same_fit(fitted(world.data, made), expected)
        with pytest.warns(SpillregWarning, match="pass weight="):
            read_edge_list(ties, ids=options.get("ids"))


@pytest.mark.parametrize("bad", [-1, np.nan])
def test_negative_and_missing_weights_are_refused(bad, world):
    matrix = world.square.astype(float)
    matrix.iloc[0, 1] = bad
    table = world.list.assign(w=[bad] + [1] * (len(world.list) - 1))
    for ties, weight in ((matrix, True), (table, "w")):
        with pytest.raises(DataError, match="negative|missing"):
            network(ties, weight=weight, direction="out")


def test_an_undirected_graphs_edges_run_both_ways(world):
    graph = nx.Graph(world.pairs)
    for view in (graph.edges, graph.edges(data=True), nx.MultiGraph(graph).edges):
        assert pairs_of(read_edge_list(view)) == pairs_of(read_edge_list(graph))


def test_graphml_from_igraph_and_without_networkx(world, monkeypatch):
    graph = nx.relabel_nodes(world.graph, {k: f"n{k + 5}" for k in world.ids})
    nx.set_node_attributes(graph, {f"n{k + 5}": str(k) for k in world.ids}, "name")
    path = world.file("a.graphml", lambda path: nx.write_graphml(graph, path))
    assert pairs_of(read_edge_list(path)) == expected_pairs(world)
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(DataError, match='"graphs" extra'):
        network(path)


def test_each_tie_keeps_its_rows_time(world):
    for table in (world.list, world.wide().reset_index(), world.joined(" ")):
        edges = read_edge_list(table.assign(wave=table["id"] % 3))
        waves = edges.column("wave")
        np.testing.assert_array_equal(
            waves.levels[waves.codes], edges.ids[edges.first].astype(int) % 3
        )
        assert list(edges.cautions) == ["wave"]


@pytest.mark.parametrize("labelled", ["a", "ab", "i", "iab"])
@pytest.mark.parametrize("opened", [str, read])
def test_ids_with_value_labels(labelled, opened, world):
    names = {k: f"Pupil {100 - k}" for k in world.ids}
    columns = {"a": "a", "b": "b", "i": "id"}

    def save(frame, name):
        labels = {columns[k]: names for k in labelled if columns[k] in frame}
        frame.to_stata(world.folder / name, write_index=False, value_labels=labels)
        return opened(world.folder / name)

    ties = pickle.loads(
        pickle.dumps(network(save(world.named("a", "b"), "t.dta"), direction="out"))
    )
    expected = fitted(world.data, network(world.list, direction="out"))
    assert_same_fit(fitted(save(world.data, "d.dta"), ties), expected)


@pytest.mark.parametrize("form", ["S{}", "{}"])
def test_ids_that_were_encoded_apart_are_matched_by_label(form, world):
    texts = (world.named("a", "b") + 100).map(form.format).astype("category")
    texts.to_stata(path := world.folder / "t.dta", write_index=False)
    ids = world.data["id"] + 100
    data = world.data.assign(id=ids if form == "{}" else ids.map(form.format))
    expected = fitted(world.data, network(world.list, direction="out"))
    assert_same_fit(fitted(data, network(path, direction="out")), expected)


@pytest.mark.parametrize(
    ("write", "options", "message"),
    [
        (lambda w: w.matrix, {}, "needs ids="),
        (lambda w: w.csv(w.square, header=False), {}, "needs ids="),
        (BARE["default names"], {}, "needs ids="),
        (lambda w: w.csv(w.square.set_axis(w.square.index + 500), index=True), {}, "not the ids"),
        (lambda w: np.array(w.pairs).T, {}, r"as with \.T"),
        (lambda w: w.list, {"ids": [1, 2]}, "Only a matrix takes ids="),
        (lambda w: w.graph, {"source": "id"}, "are for a table"),
        (lambda w: w.graph, {"weight": True}, "no attribute `weight`"),
        (lambda w: w.square, {"weight": "w"}, "weight=True"),
        (lambda w: w.list, {"weight": True}, "names a column"),
        (lambda w: w.list, {"weight": [1, 2]}, "not a list"),
        (lambda w: w.list, {"target": "freind"}, "Did you mean `friend`"),
        (lambda w: w.list[["id"]], {}, "need two columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read(write, options, message, world):
    with pytest.raises(SpillregError, match=message):
        read_edge_list(write(world), **options)


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(IDS))[6:7])
def test_every_shape_of_distances_gives_the_fit_of_the_coordinates(seed, kind, tmp_path):
    world = World(seed, kind, tmp_path)
    x, y = world.rng.random((2, len(world.ids)))
    square = pd.DataFrame(np.hypot(x[:, None] - x, y[:, None] - y), world.ids, world.ids)
    pairs = square.stack().rename_axis(["a", "b"]).reset_index(name="km")
    lower = np.tri(len(x), k=-1, dtype=bool)
    expected = fitted(world.data.assign(x=x, y=y), nearby(0.3, x="x", y="y"))
    for write in [
        lambda: pairs,
        lambda: pairs[["km", "a", "b"]],
        lambda: world.csv(pairs, index=True),
        lambda: world.csv(pairs.rename(columns={"km": "z"}), index=True),
        lambda: world.csv(pairs[::-1], header=False),
        lambda: square,
        lambda: world.csv(square, index=True),
        lambda: world.csv(square, sep=";", decimal=","),
        lambda: world.csv(square.where(lower), index=True),
        lambda: square.where(lower, 0),
    ]:
        assert_same_fit(fitted(world.data, nearby(0.3, distances=write())), expected)
    with pytest.warns(SpillregWarning, match='distance="km"'):
        read_distances(pairs.assign(cost=1)[["a", "b", "cost", "km"]])
    with pytest.raises(SpillregError, match="index=ids, columns=ids"):
        read_distances(square.to_numpy())
