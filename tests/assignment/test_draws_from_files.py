"""A roster has one draw, or a warning, however it was saved; and its assignment merges back."""

import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest

import spillreg
from spillreg import SpillregWarning, design
from spillreg.cli import main

#: The id of the k-th unit, village or district.
PLAIN = {
    "integer": lambda k: 3 * k + 1,
    "whole float": lambda k: 7.0 * k,
    "fraction": lambda k: k + 0.25,
    "long": lambda k: 10**14 + k,
    "word": lambda k: f"v{k}",
    "accent": lambda k: f"José {k}",
}
FRAGILE = {
    "digits": lambda k: str(3 * k + 1),
    "two digits": lambda k: f"{k + 1:02}",
    "padded": lambda k: f"{k + 1:05}",
    "point zero": lambda k: f"{k}.0",
    "trailing zero": lambda k: f"{k}.50",
    "signed": lambda k: f"+{k}",
    "date": lambda k: pd.Timestamp("2024-03-01") + pd.Timedelta(days=k),
    "time": lambda k: pd.Timestamp("2024-03-01") + pd.Timedelta(hours=6 * k),
    "decomposed": lambda k: unicodedata.normalize("NFD", f"José {k}"),
    "no-break space": lambda k: f"v\u00a0{k}",
    "trailing space": lambda k: f"v{k} ",
    "seventeen digits": lambda k: 0.7 * k,
    "single": lambda k: np.float32(k + 0.1),
    "categorical": lambda k: f"Pupil {k}",
}
KINDS = PLAIN | FRAGILE
FORMATS = (".csv", ".xlsx", ".dta")
DRAWS = {
    "units": lambda r: spillreg.randomized(share=0.5, strata="district").assign(
        r, seed=7, unit="id"
    ),
    "clusters": lambda r: spillreg.randomized(p=0.5, clusters="village").assign(r, seed=7),
    "declared design": lambda r: spillreg.randomized(design=design.two_stage(3)).assign(
        r, seed=7, group="village", unit="id"
    ),
    "design": lambda r: design.assign(design.two_stage, r, "village", seed=7),
}


def roster_of(unit, village, district):
    columns = {}
    for name, kind, size in [("id", unit, 1), ("village", village, 3), ("district", district, 9)]:
        values = [KINDS[kind](k // size) for k in range(36)]
        columns[name] = pd.Series(values, dtype=np.float32 if kind == "single" else None)
        if kind == "categorical":
            columns[name] = pd.Categorical(values, list(dict.fromkeys(values)))
    return pd.DataFrame(columns)


def save(roster, path):
    if path.suffix == ".dta":
        roster.to_stata(path, write_index=False, version=118)
    else:
        (roster.to_csv if path.suffix == ".csv" else roster.to_excel)(path, index=False)
    return path


def unwarned(draw, roster):
    """The draw as text, or None if it came with the warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        drawn = "".join(map(str, draw(roster)))
    assert all("The draw depends on how" in str(warning.message) for warning in caught)
    return None if caught else drawn


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_a_roster_has_one_draw_or_a_warning_and_its_assignment_merges_back(
    tmp_path, seed, monkeypatch
):
    # Each kind is the units' id once. The other ids are mostly plain, so that one can be told.
    rng = np.random.default_rng(seed)
    others = [str(rng.choice(list(KINDS if rng.random() < 0.4 else PLAIN))) for _ in range(2)]
    kinds = [list(KINDS)[seed], *others]
    roster = roster_of(*kinds)
    files = [save(roster, tmp_path / f"roster{kind}") for kind in FORMATS]
    readings = [roster, *files, pd.read_csv(files[0]), spillreg.read(files[2], labels=False)]
    if "categorical" in kinds:
        readings.pop()  # The bare codes are other ids.
    for name, draw in DRAWS.items():
        found = {unwarned(draw, reading) for reading in readings}
        assert len(found - {None}) <= 1, (name, kinds)
        assert None not in found or set(kinds) & set(FRAGILE), (name, kinds)

    monkeypatch.setattr("spillreg.design.evaluate", lambda *_, **__: "")
    held = [
        pd.read_csv(files[0], dtype=str),
        pd.read_excel(files[1], dtype=object, engine="openpyxl"),
        pd.read_stata(files[2], convert_categoricals=False),
    ]
    for file, original in zip(files, held, strict=True):
        out = tmp_path / f"drawn_{file.suffix[1:]}.csv"
        flags = "--unit id --group village --strata district --share 0.5 --seed 7 --out"
        assert main(["design", "--roster", str(file), *flags.split(), str(out)]) == 0
        original, drawn = original.infer_objects(), pd.read_csv(out, dtype=str)
        for column in original:
            if original[column].dtype.kind == "M":
                drawn[column] = pd.to_datetime(drawn[column], format="ISO8601")
            drawn[column] = drawn[column].astype(original[column].dtype)
        merged = original.merge(drawn, on=list(original), validate="1:1")
        with warnings.catch_warnings(action="ignore", category=SpillregWarning):
            assert merged["D"].astype(int).tolist() == DRAWS["units"](file).tolist()


@pytest.mark.parametrize(
    ("kind", "suffix", "draw", "pinned"),
    [
        ("integer", ".csv", "units", "111010010101000110011010011111001100"),
        ("integer", ".dta", "design", "110111101001100011000101110100100010"),
        ("word", ".xlsx", "declared design", "110111100101000101110100100010101001"),
        ("two digits", ".csv", "clusters", "000111000000000111111000111000000000"),
        ("two digits", ".dta", "clusters", "000000111000111000000111000000000000"),
        ("padded", ".csv", "units", "010111100110010101000011101000101011"),
        ("categorical", ".dta", "units", "010000111010011001100011110110001101"),
        ("categorical", ".dta", "declared design", "110111101001100011000101110100100010"),
        ("date", ".xlsx", "clusters", "000000000000111111111111000111000111"),
        ("date", ".csv", "clusters", "111000000000000111000111111111111000"),
        ("point zero", ".xlsx", "units", "111000110100110101101101100011100011"),
        ("decomposed", ".csv", "units", "101011001101001010001011100000011110"),
        ("decomposed", ".dta", "units", "101111000111000010110011001110100011"),
    ],
)
def test_the_draws_from_files_are_those_of_the_release(tmp_path, kind, suffix, draw, pinned):
    file = save(roster_of(kind, kind, kind), tmp_path / f"roster{suffix}")
    with warnings.catch_warnings(action="ignore", category=SpillregWarning):
        assert "".join(map(str, DRAWS[draw](file))) == pinned


def test_the_warning_names_the_column_and_its_remedies_work(tmp_path):
    draw, roster = DRAWS["clusters"], roster_of("integer", "two digits", "word")
    with pytest.warns(
        SpillregWarning, match="`village` was read.* has '1' for '01'.* whole numbers"
    ):
        draw(roster)
    with pytest.warns(SpillregWarning, match="has '01' for '1'"):
        draw(save(roster, tmp_path / "padded.csv"))
    for mended in (roster["village"].astype(int), "v" + roster["village"]):
        frame = roster.assign(village=mended)
        assert draw(frame).equals(draw(save(frame, tmp_path / "mended.csv")))

    file = save(roster_of("integer", "categorical", "word"), tmp_path / "labelled.dta")
    with pytest.warns(SpillregWarning, match="has '0' for 'Pupil 0'.* labels=False"):
        draw(file)
    draw(spillreg.read(file, labels=False))


def test_shares_that_nearly_sum_to_one_get_a_warning():
    roster = {"id": range(300)}
    with pytest.warns(SpillregWarning, match="sum to 0.99, .* another arm, 'control'"):
        spillreg.randomized(share=dict.fromkeys("abc", 0.33)).assign(roster, seed=1)
    exact = spillreg.randomized(share=dict.fromkeys("abc", 1 / 3)).assign(roster, seed=1)
    assert set(exact) == set("abc")
    named = dict.fromkeys("abc", 0.33) | {"control": 0.01}
    assert (spillreg.randomized(share=named).assign(roster, seed=1) == "control").sum() == 3
