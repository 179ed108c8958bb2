"""Bad input gets an error that names the cause and the remedy."""

import numpy as np
import pandas as pd
import pytest

import spillreg
from spillreg import SpillregError, fit

PEERS = "Y ~ peers(D)"

BAD_DATA = [
    (lambda d: d.assign(D=d["D"] + 1), r"`D` must be binary.*holds 1, 2.*peers\(D == 2\)"),
    (lambda d: d.assign(D=d["age"]), "`D` must be binary"),
    (lambda d: d.assign(D=1), "`D` never varies: every unit is treated.*Check"),
    (lambda d: d.assign(D=np.nan), "`D` never varies"),
    (lambda d: d.rename(columns={"household": "family"}), 'No group column.*group="name".*family'),
    (lambda d: d.assign(HH=1), "household, HH. If peers share their `household`, pass group"),
    (lambda d: d.assign(Y=d["Y"].where(d.index > 0, np.inf)), "`Y` has 1 infinite value.*missing"),
    (lambda d: d[:0], "empty: it has no rows"),
    (lambda d: pd.DataFrame(), "empty"),
    (lambda d: d.assign(household=1), "`household` makes only one cluster"),
    (lambda d: d.assign(household=d.index), "No rows are left: 600 for no peers"),
    (lambda d: d.assign(Y=np.nan), "No rows are left: 600 for a missing outcome"),
    (lambda d: d.assign(Y=1), "`Y` never varies"),
    (lambda d: d.assign(Y=d["Y"].astype(str)), "`Y` looks numeric but arrived as text"),
    (lambda d: d.assign(Y=np.where(d["male"], "yes", "no")), r'I\(Y == "(yes|no)"\)'),
    (lambda d: pd.concat([d, d["Y"]], axis=1), "2 columns named `Y`"),
    (lambda d: d.assign(household=d["household"] + 2.0**53), "`household`.*rounds them"),
    (lambda d: d.assign(household=(d["household"] + 2**24).astype("float32")), "rounds them"),
    (lambda d: d.assign(household=[[1]] * len(d)), "`household` holds lists"),
    (lambda d: d.to_numpy(), "pandas, polars or pyarrow table"),
    (lambda d: "nowhere.csv", "no file nowhere.csv"),
]


@pytest.mark.parametrize(("spoil", "message"), BAD_DATA, ids=[message for _, message in BAD_DATA])
def test_bad_data(data, spoil, message):
    with pytest.raises(SpillregError, match=message):
        fit(PEERS, spoil(data))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vcov": "cr1"}, "Did you mean `CR1`"),
        ({"sizes": "seperate"}, "Did you mean `separate`"),
        ({"engine": "fast"}, "`engine` must be one of"),
        ({"group": "houshold"}, "Did you mean `household`"),
        ({"group": 3}, "`group` takes a column's name"),
        ({"cluster": "male"}, "splits .* groups of `household`"),
        ({"cluster": "school", "vcov": "HC1"}, "does not cluster"),
        ({"subset": "age"}, "must be true or false"),
        ({"subset": [True, False]}, "one value for each of the 600 rows"),
        ({"subset": "age > 99"}, "No rows are left"),
        ({"subset": "male = 1"}, "Compare with =="),
        ({"weights": np.arange(600) - 2}, "2 negative weights"),
        ({"weights": np.full(600, np.inf)}, "infinite"),
        ({"weights": "equal_groups"}, "needs a saturation"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(SpillregError, match=message):
        fit(PEERS, data, **options)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("", "must be a formula"),
        ("peers(D)", "no outcome"),
        ("Y ~ 0", "nothing to estimate"),
        ("Y ~ peers(D) |", "incorrectly|misplaced"),
        ("Y ~ D ~ age", "~"),
        ("Y ~ peers()", "lacks an argument"),
        ("Y ~ peers(D, 'share')", "options by name"),
        ("Y ~ lim(D, interact='False')", "must be True or False"),
        ("Y ~ peers(D, rule='ordered', order=age, k=0)", "`k` must be a whole number"),
        ("Y ~ peers(D, rule=lambda v: list(v))", "hashable"),
        ("Y ~ peers(D) + log(male)", r"`log\(male\)` has \d+ infinite"),
        ("Y ~ peers(D) + peer_mean(1 / male)", "infinite"),
        ("Y ~ peers(D) + factor(school)", r"write C\(x\)"),
        ("Y ~ peers(D, rule='stratified', by=age)", "600 kinds of peer"),
        ("Y ~ D + I(age.groupby(school).apply(lambda x: x - x.mean()))", "loses the rows' index"),
        ("Y ~ peers(D) | school^male", "a:b"),
        ("Y ~ peers(D) + I(age.nothing)", "cannot be evaluated"),
        ("Y ~ D + C(household) * C(school) * C(male) | 0", "limit is 2,000"),
        ("Y ~ D + C(age)", "parameters for 600 rows"),
        ("Y ~ peers(D, group=school) + lim(D, group=household)", "cannot be combined"),
        ("Y ~ peers(D == 'yes')", "holds numbers, so it never equals"),
        ("C(school) ~ peers(D)", "one column of numbers"),
    ],
)
@pytest.mark.filterwarnings("ignore::spillreg.SpillregWarning")
def test_bad_formulas(data, formula, message):
    data["age"] += data.index * 1e-9
    data["school"] = data["household"] % 12
    with pytest.raises(SpillregError, match=message):
        fit(formula, data)


def test_an_ordered_rule_on_groups_of_forty_is_refused_before_any_work(monkeypatch):
    monkeypatch.delattr("spillreg.exposure.ordering.Ordering.apply")
    data = spillreg.datasets.households(groups=5, size=40)
    with pytest.raises(SpillregError, match=r"groups of 40.*limit is 2,000.*k=2"):
        fit('Y ~ peers(D, rule="ordered", order=age)', data)


@pytest.mark.parametrize("by", ["blank", "[male, blank]", "blank, additive=True"])
def test_a_trait_that_is_missing_throughout(data, by):
    with pytest.raises(SpillregError, match=r"cannot be classified by it.*Check"):
        fit(f'Y ~ peers(D, rule="stratified", by={by})', data.assign(blank=np.nan))


def test_swapped_arguments(data):
    with pytest.raises(SpillregError, match="first argument must be a formula"):
        fit(data, PEERS)


def test_a_group_in_the_formula_and_another_in_the_call(data):
    with pytest.raises(SpillregError, match="`household` and `school`"):
        fit("Y ~ peers(D, group=school)", data, group="household")


def test_dates_as_text_are_not_sorted_as_text(data):
    data["born"] = pd.Timestamp("2005-01-01") - pd.to_timedelta(data["age"] * 365, "D")
    formula = 'Y ~ peers(D, rule="ordered", order={})'
    np.testing.assert_allclose(
        fit(formula.format("born"), data).params, fit(formula.format("-age"), data).params
    )
    with pytest.raises(SpillregError, match="dates as text"):
        fit(formula.format("born"), data.assign(born=data["born"].dt.strftime("%d/%m/%Y")))
    with pytest.raises(SpillregError, match="dates or times"):
        fit("Y ~ peers(D) + born", data)


def test_a_missing_bogota_file_says_where_to_get_it(tmp_path, data):
    with pytest.raises(SpillregError, match="openICPSR project 113783"):
        spillreg.datasets.bogota(tmp_path / "absent.dta")
    data.to_stata(tmp_path / "other.dta")
    with pytest.raises(SpillregError, match="is not the Bogotá file"):
        spillreg.datasets.bogota(tmp_path / "other.dta")


def test_a_warning_points_at_the_callers_line(data):
    with pytest.warns(spillreg.SpillregWarning) as caught:
        fit("Y ~ peers(D) + age + I(2 * age)", data)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Y ~ C(D) + C(school)", "only the intercept is reported"),
        ("Y ~ peers(D) - D", "Without the own-treatment column"),
        ("Y ~ pooled(1<=S<=2, S>2)", "bin `S>2`, so it has no columns"),
        ("Y ~ peers(D) + log(age - 10.5)", r"is undefined for \d+ rows"),
    ],
)
def test_formulas_that_may_not_mean_what_they_seem_to(data, formula, message):
    with pytest.warns(spillreg.SpillregWarning, match=message):
        fit(formula, data)
