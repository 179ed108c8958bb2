"""R, SPSS and Stata files give the same frame for the same data."""

import gzip
import struct

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import assert_same_fit

from spillreg import DataError, SpillregWarning, fit, read

NA_INTEGER = -(2**31)
NULL = struct.pack(">i", 254)


def words(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def text(value):
    """Bytes are left unmarked, as R leaves text in the native encoding."""
    if pd.isna(value):
        return words(9, -1)
    raw = value if isinstance(value, bytes) else value.encode()
    return words(9 if isinstance(value, bytes) else 9 | 8 << 12, len(raw)) + raw


def tagged(items):
    pairs = (words(2 | 1 << 10, 1) + text(name) + value for name, value in items.items())
    return b"".join(pairs) + NULL


def vector(kind, values, **attributes):
    """A vector in R's serialization format. An attribute's name has "__" for R's point."""
    code, write = {
        "integer": (13, lambda v: words(NA_INTEGER if pd.isna(v) else int(v))),
        "double": (14, lambda v: bytes.fromhex("7ff00000000007a2") if pd.isna(v) else double(v)),
        "character": (16, text),
        "list": (19, bytes),
    }[kind]
    named = {name.rstrip("_").replace("__", "."): value for name, value in attributes.items()}
    head = words(code | bool(named) << 9 | ("class" in named) << 8, len(values))
    return head + b"".join(map(write, values)) + (tagged(named) if named else b"")


def double(value):
    return struct.pack(">d", value)


def strings(*values):
    return vector("character", values)


def data_frame(columns, height):
    names, values = zip(*columns, strict=True)
    rows = vector("integer", [None, -height])
    return vector(
        "list", values, names=strings(*names), class_=strings("data.frame"), row__names=rows
    )


def saved(path, content):
    start = b"RDX2\nX\n" if path.suffix == ".rda" else b"X\n"
    path.write_bytes(gzip.compress(start + words(2, 0x40202, 0x20300) + content))
    return path


def labelled(values, labels, **attributes):
    codes = vector("double", list(labels), names=strings(*labels.values()))
    classes = strings("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")
    return vector("double", values, labels=codes, class_=classes, **attributes)


def with_nan_names(frame):
    """pandas 2 has None for missing text."""
    return frame.assign(name=frame["name"].mask(frame["name"].isna()))


@pytest.mark.parametrize("seed", range(2))
def test_three_programs_give_one_frame(seed, tmp_path):
    rng, rows = np.random.default_rng(seed), 80
    blank = lambda values: pd.Series(values).mask(rng.random(rows) < 0.1)  # noqa: E731
    days = blank(rng.integers(-9000, 20000, rows))
    truth = pd.DataFrame(
        {
            "hh": rng.permutation(rows) // 2,
            "Y": blank(rng.normal(size=rows)),
            "D": rng.integers(0, 2, rows),
            "arm": blank(rng.integers(1, 4, rows)),
            "age": blank(rng.integers(6, 18, rows)),
            "name": blank(rng.choice(["Peña", "Zoë", "Li"], rows)),
            "day": pd.to_datetime(days, unit="D").dt.as_unit("us"),
        }
    )
    labels = {"D": {0: "Control", 1: "Treated"}, "arm": {1: "none", 2: "cash", 3: "food"}}
    titles = {"age": "Age in years"}
    coded = truth.assign(age=truth["age"].fillna(pd.Series(rng.choice([-99, 97, 98], rows))))
    truth.to_stata(
        tmp_path / "a.dta",
        version=118,
        write_index=False,
        value_labels=labels,
        variable_labels=titles,
        convert_dates={"day": "td"},
    )
    pyreadstat.write_sav(
        # SPSS counts seconds from 1582. Older versions of pyreadstat miswrite a missing date.
        coded.assign(day=(days + 141_428) * 86_400.0),
        str(tmp_path / "a.sav"),
        variable_format={"day": "DATE11"},
        variable_value_labels=labels | {"age": {-99: "Refused"}},
        column_labels=titles,
        missing_ranges={"age": [{"lo": 90, "hi": 99}, -99]},
    )
    declared = {"na_values": vector("double", [-99]), "na_range": vector("double", [90, 99])}
    columns = {
        "hh": vector("integer", truth["hh"]),
        "Y": vector("double", truth["Y"]),
        **{name: labelled(truth[name], labels[name]) for name in labels},
        "age": labelled(coded["age"], {-99: "Refused"}, label=strings(titles["age"]), **declared),
        "name": strings(*truth["name"]),
        "day": vector("double", days, class_=strings("Date")),
    }
    saved(tmp_path / "a.rds", data_frame(columns.items(), rows))
    arms = pd.Categorical(truth["arm"].map(labels["arm"]), list(labels["arm"].values()), True)
    for path in tmp_path.iterdir():
        found = read(path)
        pd.testing.assert_frame_equal(with_nan_names(found), truth.assign(arm=arms))
        assert found.attrs == {
            "value_labels": {"D": labels["D"]},
            "label_codes": {"arm": {"none": 1, "cash": 2, "food": 3}},
            "variable_labels": titles,
        }
        pd.testing.assert_frame_equal(with_nan_names(read(path, labels=False)), truth)
        assert_same_fit(fit("Y ~ D + age", path), fit("Y ~ D + age", truth))


def test_columns_that_only_r_has(tmp_path):
    level = {"levels": strings("a", None), "class_": strings("factor")}
    zone = {"class_": strings("POSIXct", "POSIXt"), "tzone": strings("Africa/Nairobi")}
    # as.character(x), which R saves as x and a promise to convert it.
    promise = words(2, 1) + text("deferred_string") + words(2, 1) + text("base") + NULL
    state = words(2) + vector("integer", [100000, None]) + vector("integer", [0])
    columns = {
        "scaled": vector("double", [-0.7, 0.7], dim=vector("integer", [2, 1])),
        "m": vector("integer", [1, 2, 3, 4], dim=vector("integer", [2, 2])),
        "kept": vector("integer", [2, 1], **level),
        "friends": vector("list", [vector("integer", [4, 5]), NULL]),
        "at": vector("double", [0, 3600], **zone),
        "id": words(238) + promise + state + NULL,
    }
    found = read(saved(tmp_path / "a.rds", data_frame(columns.items(), 2)))
    assert found.fillna({"id": "missing"}).to_dict("list") == {
        "scaled": [-0.7, 0.7],
        "m.1": [1, 2],
        "m.2": [3, 4],
        "kept": ["<NA>", "a"],
        "friends": [[4, 5], []],
        "at": [pd.Timestamp("1970-01-01 03:00"), pd.Timestamp("1970-01-01 04:00")],
        "id": ["100000", "missing"],
    }


def test_two_r_columns_of_one_name_are_an_error_when_used(tmp_path):
    columns = [(name, vector("double", [k, 2, 5])) for k, name in enumerate("Yxx")]
    with pytest.raises(DataError, match="2 columns named `x`"):
        fit("Y ~ x", saved(tmp_path / "a.rds", data_frame(columns, 3)), vcov="iid")


def test_objects_beside_the_frame(tmp_path):
    frame = data_frame([("x", vector("double", [1.5]))], 1)
    function = words(3 | 1 << 10, 253) + NULL + vector("double", [1])
    assert read(saved(tmp_path / "a.rda", tagged({"f": function, "d": frame})))["x"][0] == 1.5
    with pytest.raises(DataError, match="Save the data frame alone"):
        read(saved(tmp_path / "a.rda", tagged({"raw": words(24, 1) + b"a", "d": frame})))


def test_accents_in_unmarked_text(tmp_path):
    def write(word, encoding):
        columns = [(word.encode(encoding), strings(word.encode(encoding)))]
        return saved(tmp_path / "a.rds", data_frame(columns, 1))

    assert read(write("año", "utf-8")).to_dict("list") == {"año": ["año"]}
    with pytest.warns(SpillregWarning, match="read as Windows-1252"):
        assert read(write("año", "cp1252")).to_dict("list") == {"año": ["año"]}
    assert read(write("год", "cp1251"), encoding="cp1251").to_dict("list") == {"год": ["год"]}


@pytest.mark.parametrize("suffix", [".sav", ".dta", ".xpt", ".rds"])
def test_a_mistyped_year_is_missing(suffix, tmp_path):
    path, days = tmp_path / f"a{suffix}", np.array([19783.0, 6_667_000.0])
    if suffix == ".rds":
        saved(path, data_frame([("day", vector("double", days, class_=strings("Date")))], 2))
    else:
        write, shown, counts = {
            ".sav": (pyreadstat.write_sav, "DATE11", (days + 141_428) * 86_400),
            ".dta": (pyreadstat.write_dta, "%td", days + 3653),
            ".xpt": (pyreadstat.write_xport, "DATE9.", days + 3653),
        }[suffix]
        write(pd.DataFrame({"day": counts}), str(path), variable_format={"day": shown})
    with pytest.warns(SpillregWarning, match="`day` has 1 date outside the years.*row 2"):
        assert read(path)["day"].tolist() == [pd.Timestamp("2024-03-01"), pd.NaT]


@pytest.mark.parametrize("shown", ["tc", "td", "tw", "tm", "tq", "th"])
def test_stata_dates_are_those_of_pandas(shown, tmp_path):
    seconds = np.random.default_rng(0).integers(-2 * 10**9, 2 * 10**9, 200)
    frame = pd.DataFrame({"t": pd.to_datetime(seconds, unit="s")}).mask(
        lambda f: f.index.to_frame().to_numpy() == 3
    )
    frame.to_stata(tmp_path / "a.dta", convert_dates={"t": shown})
    expected = pd.read_stata(tmp_path / "a.dta")["t"].dt.as_unit("us")
    pd.testing.assert_series_equal(read(tmp_path / "a.dta")["t"], expected)
