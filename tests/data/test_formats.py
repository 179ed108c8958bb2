"""One table, saved or passed in many ways, gives one result."""

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from support import assert_same_fit, quiet

from spillreg import SpillregError, SpillregWarning, fit, read

pytestmark = quiet

FORMULA = "Y ~ peers(D) + `año de edad` + C(school)"


def text(suffix=".csv", encoding="utf-8", edit=str, **options):
    def save(frame, path):
        content = edit(frame.to_csv(index=False, lineterminator="\n", **options))
        path.with_suffix(suffix).write_bytes(content.encode(encoding))
        return path.with_suffix(suffix)

    return save


def binary(suffix, write):
    return lambda frame, path: write(frame, path.with_suffix(suffix)) or path.with_suffix(suffix)


FORMS = {
    "csv": text(),
    "tsv": text(".tsv", sep="\t"),
    "capitals": text(".CSV"),
    "byte-order mark": text(encoding="utf-8-sig"),
    "utf-16": text(encoding="utf-16", sep="\t"),
    "utf-16 unmarked": text(encoding="utf-16-be"),
    "windows": text(encoding="cp1252", edit=lambda t: t.replace("\n", "\r\n")),
    "old mac": text(edit=lambda t: t.replace("\n", "\r")),
    "semicolons": text(sep=";"),
    "decimal commas": text(sep=";", decimal=","),
    "quoted decimal commas": text(decimal=","),
    "separator line": text(sep=";", edit=lambda t: "sep=;\n" + t),
    "title": text(edit=lambda t: "Attendance, Bogotá\nExported,2024-01-05,,\n\n" + t),
    "headings": text(
        edit=lambda t: "a,a,b,b" + ",c" * (t[: t.index("\n")].count(",") - 3) + "\n" + t
    ),
    "empty rows": text(edit=lambda t: t.replace("\n", "\n\n,,,\n  \n", 5) + ",,,,\n"),
    "footer": text(edit=lambda t: t + "Total,3,4,5,6,7\nSource: a survey\n"),
    "spaces": text(edit=lambda t: t.replace(",", " , ")),
    "stata missing": text(na_rep="."),
    "r missing": text(na_rep="NA", quoting=1),
    "xlsx": binary(".xlsx", lambda f, p: f.to_excel(p, index=False)),
    "xlsx with a margin": binary(".xlsx", lambda f, p: f.to_excel(p, startrow=3, startcol=2)),
    "parquet": binary(".parquet", lambda f, p: f.to_parquet(p)),
    "polars": lambda frame, path: pl.from_pandas(frame),
    "lazy polars": lambda frame, path: pl.from_pandas(frame).lazy(),
    "pyarrow": lambda frame, path: pa.Table.from_pandas(frame),
}


@pytest.fixture(params=["data", "bogota"])
def table(request):
    frame = request.getfixturevalue(request.param).rename(columns={"age": "año de edad"})
    frame.loc[[4, 50], "Y"] = np.nan
    return frame


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_estimates(table, form, tmp_path):
    saved = FORMS[form](table, tmp_path / "survey")
    assert_same_fit(fit(FORMULA, saved), fit(FORMULA, table), 1e-12)


@pytest.mark.parametrize("version", [114, 118])
def test_stata(table, version, tmp_path):
    table = table.rename(columns={"año de edad": "age"})
    labels = {"D": {0: "Sin subsidio", 1: "Subsidio"}}
    table.to_stata(tmp_path / "a.dta", version=version, value_labels=labels, write_index=False)
    expected = fit("Y ~ peers(D) + age + C(school)", table)
    assert_same_fit(fit("Y ~ peers(D) + age + C(school)", tmp_path / "a.dta"), expected, 1e-12)
    by_label = fit('Y ~ peers(D == "Subsidio") + age + C(school)', read(tmp_path / "a.dta"))
    np.testing.assert_allclose(by_label.params, expected.params)


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Enum(["no", "yes"])], ids=str)
def test_polars_text_and_long_ids_with_nulls(data, dtype):
    frame = pl.from_pandas(data).with_columns(
        D=pl.col("D").replace_strict({0: "no", 1: "yes"}).cast(dtype),
        household=pl.when(pl.col("household") > 1).then(pl.col("household") + 10**18),
    )
    assert_same_fit(fit("Y ~ peers(D)", frame), fit("Y ~ peers(D)", data[3:]))


@pytest.mark.parametrize(
    "words",
    [
        [False, True],
        ["no", "yes"],
        [" No", "YES ", "no", "Yes"],
        ["FALSE", "true"],
        ["Control", "treated "],
        ["0", "1"],
        [0.0, 1.0],
    ],
    ids=str,
)
def test_treatments_as_people_code_them(data, words):
    coded = [words[(d + 2 * k) % len(words)] for k, d in enumerate(data["D"])]
    for term in ("peers(D)", "D"):
        assert_same_fit(fit(f"Y ~ {term}", data.assign(D=coded)), fit(f"Y ~ {term}", data))


@pytest.mark.parametrize("blank", [None, np.nan, "", " "])
def test_a_named_arm_keeps_missing_values_missing(data, blank):
    data["arm"] = data["D"].map({0: "none", 1: "cash"}).astype(object).where(data.index > 0, blank)
    with pytest.raises(SpillregError, match=r'holds "cash", "none".*peers\(arm == "cash"\)'):
        fit("Y ~ peers(arm)", data)
    found = fit('Y ~ peers(arm == "cash")', data)
    assert found.left_out == {"a missing treatment in the group": 3}
    np.testing.assert_allclose(found.params, fit("Y ~ peers(D)", data[3:]).params)
    assert found.contrast(found.params.index[2])["estimate"] == found.params.iloc[2]


def test_a_named_arm_in_two_spellings_is_refused(data):
    data["arm"] = data["D"].map({0: "none", 1: "cash"}).where(data.index > 0, "Cash ")
    with pytest.raises(SpillregError, match="'Cash ', which differs from 'cash'"):
        fit('Y ~ peers(arm == "cash")', data)
    assert fit('Y ~ peers(arm.str.strip().str.lower() == "cash")', data).nobs == 600
    with pytest.raises(SpillregError, match="never equals the number 1"):
        fit("Y ~ peers(arm == 1)", data)


@pytest.mark.parametrize("term", ["age", "age:male", "I(age)", "log(age)", "peer_mean(age)"])
@pytest.mark.parametrize(
    "spoil", [str, lambda x: f"{x:.1f}".replace(".", ","), lambda x: x if x < 17 else "?"]
)
def test_numbers_as_text_are_never_expanded(data, term, spoil):
    data["age"] = data["age"].round().map(spoil)
    with pytest.raises(SpillregError, match="age.*looks numeric but arrived as text"):
        fit(f"Y ~ peers(D) + {term}", data)
    assert fit("Y ~ peers(D) + C(age)", data).nobs == 600


def test_ids_stay_apart_and_those_that_differ_in_spaces_get_a_warning(data):
    names = {1: "7", 2: "007", 3: "7 "}
    data["household"] = data["household"].map(lambda k: names.get(k, f"h{k}"))
    with pytest.warns(SpillregWarning, match='differ only in spaces, such as those of "7"'):
        assert fit("Y ~ peers(D)", data).ngroups == 200
