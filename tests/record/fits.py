"""The data, and the fits whose results are recorded. Each is a formula, data and options."""

import numpy as np
import pandas as pd

import spillreg
from spillreg import datasets, design, nearby, network, randomized

RINGS = 'Y ~ lim(D, denominator="none", rings=[3, 6])'
PANEL = {"unit": "child", "time": "wave"}


def call(formula, data, **options):
    return formula, data, options


def homes(groups=160):
    """Households of three, with take-up, arms, a dose and a second outcome."""
    data, rng = datasets.households(groups, seed=3), np.random.default_rng(1)
    count = len(data)
    data["child"] = np.arange(count)
    data["took"] = data["D"] * (rng.random(count) < 0.75)
    data["got"] = np.where(data["D"], rng.choice(["cash", "food"], count), "none")
    data["cash"] = data["D"] * rng.uniform(1, 3, count)
    data["score"] = data["Y"] + rng.normal(0, 0.3, count)
    data["w"] = rng.uniform(0.3, 3, count)
    return data


def mixed(groups=200):
    """Shuffled groups of two to four, whose units have known chances of treatment."""
    rng = np.random.default_rng(5)
    household = np.repeat(np.arange(groups), rng.choice([2, 3, 4], groups))
    count = len(household)
    data = pd.DataFrame({"household": household, "village": household % 20})
    data["male"], data["age"] = rng.integers(0, 2, count), rng.uniform(6, 18, count)
    data["school"], data["grade"] = rng.integers(0, 7, count), rng.integers(0, 4, count)
    data["x"], data["w"] = rng.normal(size=count), rng.uniform(0.3, 3, count)
    data["p"] = 0.4 + 0.2 * data["male"]
    data["D"] = (rng.random(count) < data["p"]).astype(int)
    data["Y"] = data["D"] + rng.normal(size=count) + rng.normal(size=groups)[household]
    return data.iloc[rng.permutation(count)].reset_index(drop=True)


def two_stages():
    """Villages at three saturations, with households within them."""
    rng, rows = np.random.default_rng(2), np.arange(720)
    data = pd.DataFrame({"village": rows // 12, "household": rows // 3})
    data["level"] = rng.permutation([0, 0.25, 0.75] * 20)[data["village"]]
    rank = pd.Series(rng.random(720)).groupby(data["village"]).rank(pct=True)
    data["D"] = (rank <= data["level"]).astype(int)
    data["took"] = data["D"] * (rng.random(720) < 0.7)
    noise = rng.normal(0, 0.2, 60)[data["village"]] + rng.normal(0, 0.5, 720)
    return data.assign(Y=0.5 * data["took"] + 0.4 * data["level"] + noise)


def waves(count=2):
    """A baseline and later waves. `D` and `took` are constant, and `now` is `D` once it began."""
    data, rng = homes(), np.random.default_rng(4)
    parts = [data.assign(wave=0, Y=rng.normal(0.5, 0.1, len(data)))]
    for wave in range(1, count):
        parts.append(data.assign(wave=wave, Y=data["Y"] + rng.normal(0, 0.1, len(data))))
    long = pd.concat(parts, ignore_index=True)
    return long.assign(post=np.sign(long["wave"]), now=long["D"] * np.sign(long["wave"]))


def sites():
    """Four people in each village."""
    data = datasets.villages(300, seed=1).rename(columns={"id": "village"})
    data = data.loc[data.index.repeat(4)].reset_index(drop=True)
    return data.assign(Y=data["Y"] + np.random.default_rng(6).normal(size=len(data)))


def majority(treated):
    return treated.mean() > 0.5


def groups():
    data, sized, staged = homes(), mixed(), two_stages()
    terms = {
        "peers": "peers(D) + C(school)",
        "share": 'peers(D, rule="share")',
        "none": 'peers(D, rule="none")',
        "kinds": 'peers(D, rule="stratified", by=male)',
        "kinds-additive": 'peers(D, rule="stratified", by=male, additive=True)',
        "bands": 'peers(D, rule="stratified", distance=age, rings=[3], additive=True)',
        "ordered": 'peers(D, rule="ordered", order=-age)',
        "nearest": 'peers(D, rule="ordered", distance=age, k=1)',
        "pooled": "pooled(S>0) * male + age | school",
        "bins": "pooled(0<P<=0.5, P>0.5, treatment=D)",
        "lim": "lim(D) + age + peer_mean(age)",
        "lim-interacted": 'lim(D, interact=True, denominator="group")',
        "lim-kinds": "lim(D, by=male)",
        "lim-weighted": 'lim(D, weight=w, denominator="none")',
        "lim-denominator": "lim(D, denominator=age)",
        "dose": "lim(cash, dose=True)",
        "covariates": "D + poly(age, 2) + center(w) + C(male) + peer_sum(w, by=male) | 0",
        "arms": 'peers(got, control="none")',
        "arms-additive": 'peers(got, control="none", additive=True)',
        "arms-pooled": 'pooled(S>0, treatment=got, control="none")',
        "arms-lim": 'lim(got, control="none") | school',
        "instrument": "peers(took, instrument=D)",
        "instrument-pooled": "pooled(S>0, treatment=took, instrument=D) + age | school",
        "instrument-lim": "lim(took, instrument=D)",
    }
    found = {name: call(f"Y ~ {right}", data) for name, right in terms.items()}
    rich = "Y ~ pooled(S>0) + male + log(age) + I(x > 0) | school + grade"
    for vcov in ("CR1", "CR2", "HC1", "HC2", "iid"):
        found[vcov] = call(rich, sized, vcov=vcov, weights="w", subset="age > 7")
    for sizes in ("additive", "separate", "ignore"):
        found[f"sizes-{sizes}"] = call("Y ~ peers(D)", sized, sizes=sizes)
    gaps = data.assign(D=data["D"].mask(data.index == 0), Y=data["Y"].mask(data.index % 17 == 3))
    return found | {
        "function": call("Y ~ peers(D, rule=rule)", data, context={"rule": majority}),
        "gaps": call("Y ~ lim(D)", gaps.drop(index=[10, 11]), isolates="keep"),
        "multiway": call("Y ~ lim(D)", sized, cluster="household + school"),
        "equal-groups": call(
            "Y ~ saturation(D, level)", staged[5:], group="village", weights="equal_groups"
        ),
        "coarser": call("Y ~ lim(D)", sized, cluster="village"),
        "linearmodels": call("I(Y > 0.8) ~ peers(D) | school:male", data, engine="linearmodels"),
        "moments": call("Y ~ peers(D) | school", data, engine="moments"),
        "saturation": call("Y ~ saturation(D, level)", staged, group="village"),
        "instrument-CR2": call("Y ~ lim(took, instrument=D)", data, vcov="CR2", weights="w"),
    }


def declared():
    data, sized, staged, rng = homes(), mixed(), two_stages(), np.random.default_rng(7)
    strata, coins = randomized(strata="district"), randomized(p="p")
    survey = datasets.stratified(200, seed=1)
    plan = design.partial_population(3, [0, 1 / 3, 2 / 3])
    planned = data.assign(**plan.assign(data, seed=1, arms=True))
    whole = sized.assign(D=sized["school"] % 2)
    village = {"group": "village", "assignment": randomized()}

    def given(right, data, assignment, **options):
        return call(f"Y ~ {right}", data, assignment=assignment, **options)

    return {
        "strata": given("peers(D) + before | district", survey, strata, unit="child"),
        "strata-CR2": given("pooled(S>0)", survey, strata, vcov="CR2"),
        "adjusted": given("pooled(S>0) + before", survey, strata, adjust=True),
        "strata-lim": given("lim(D)", survey, strata),
        "coins": given("pooled(S>0) * male", sized, coins, weights="w"),
        "coins-sizes": given("peers(D)", sized, coins, sizes="separate"),
        "coins-lim": given("lim(D, interact=True) * x", sized, coins),
        "clusters": given("lim(D)", whole, randomized(clusters="school")),
        "eligible": given(
            "lim(D)", data.assign(D=data["D"] * data["male"]), randomized(eligible="male")
        ),
        "saturations": given("lim(D)", staged, randomized(saturations="level", clusters="village")),
        "saturation": call("Y ~ saturation(D, level)", staged, **village),
        "saturation-offer": call("Y ~ saturation(took, level, instrument=D)", staged, **village),
        "design": given("peers(D)", planned, randomized(design=plan)),
        "draw": given("pooled(S>0)", data, randomized(draw=rng.random((len(data), 400)) < 0.6)),
        "kinds": given("lim(D, by=male)", data, randomized()),
        "groups": given("lim(male) | school", data, randomized(groups=True, strata="school")),
        "groups-dose": given("lim(age, dose=True)", data, randomized(groups=True)),
        "arms": given('lim(got, control="none")', data, randomized(p={"cash": 0.3, "food": 0.3})),
        "instrument": given("peers(took, instrument=D)", data, randomized(strata="male")),
    }


def panels():
    two, three = waves(), waves(3)
    effects, drawn = "| child + wave", randomized(strata="male")
    return {
        "switching": call(f"Y ~ peers(now) {effects}", two, **PANEL),
        "post": call(f"Y ~ pooled(S>0):post {effects}", three, **PANEL),
        "declared": call(f"Y ~ pooled(S>0):post {effects}", two, assignment=drawn, **PANEL),
        "instrument": call(f"Y ~ lim(took, instrument=D):post {effects}", two, **PANEL),
        "instrument-cells": call(f"Y ~ peers(took, instrument=D):post {effects}", two, **PANEL),
        "instrument-switching": call(
            f"Y ~ peers(took, instrument=now) {effects}",
            two.assign(took=two["took"] * two["post"]),
            **PANEL,
        ),
        "lag": call("Y ~ lim(now) + lag(Y)", two, **PANEL),
        "later": call("Y ~ lim(D) | wave", three, subset="wave > 0", **PANEL),
    }


def networks():
    students, ties = datasets.friendships(14, seed=1)
    villages, rng = datasets.villages(300, seed=1), np.random.default_rng(8)
    students["took"] = students["D"] * (rng.random(len(students)) < 0.8)
    students["got"] = np.where(students["D"], rng.choice(["cash", "food"], len(students)), "none")
    weighted = ties.assign(close=rng.uniform(1, 3, len(ties)))
    place, drawn = {"lat": "lat", "lon": "lon"}, randomized(strata="classroom")
    near, by_site = nearby(6, **place), nearby(6, site="village", **place)
    fading = nearby(6, decay=lambda km: np.exp(-km / 3), **place)
    zones = villages.assign(zone=design.clusters(villages, network=near, count=60, seed=1))
    by_zone = randomized(clusters="zone", share=0.5)
    zones["D"] = by_zone.assign(zones, seed=2)

    def named(right, ties=None, **options):
        return call(f"Y ~ {right}", students, unit="id", network=ties or out, **options)

    out = network(ties, direction="out")
    found = {vcov: named("lim(D) + male", vcov=vcov) for vcov in ("HAC", "HAC0", "HAC+")}
    for direction in ("in", "either", "mutual"):
        found[direction] = named("pooled(S>0)", network(ties, direction=direction))
    return found | {
        "peers": named("peers(D)"),
        "declared": named("pooled(S>0)", assignment=drawn),
        "steps": named('lim(D, denominator="none", rings=[1, 2])', assignment=drawn),
        "weights": named("lim(D)", network(weighted, weight="close", direction="out")),
        "clustered": named("lim(D) | classroom", cluster="classroom"),
        "instrument": named("lim(took, instrument=D)"),
        "arms": named('lim(got, control="none")'),
        "map": call("Y ~ pooled(S>0)", villages, network=near, isolates="keep"),
        "map-rings": call(RINGS, villages, network=near, kernel="bartlett", bandwidth=10),
        "map-shares": call("Y ~ lim(D, rings=[2, 4, 6])", villages, network=near),
        "map-nearest": call('Y ~ peers(D, rule="ordered", k=1)', villages, network=near),
        "map-decay": call('Y ~ lim(D, denominator="none")', villages, network=fading),
        "map-zones": call("Y ~ lim(D)", zones, network=near, assignment=by_zone),
        "map-sites": call(RINGS, sites(), network=by_site, assignment=randomized()),
    }


def warned():
    """Fits that the checks should warn of."""
    data, rng, rows = homes(400), np.random.default_rng(9), np.arange(1200)
    noise, chance = rng.normal(size=1200), rng.random(1200)
    bare = data[["household", "child", "D", "Y", "age"]]
    k, school = rows // 600, np.random.default_rng(10).integers(0, 40, 1200)
    exposed = data.groupby("household")["D"].transform("sum") - data["D"] == 2
    lost = exposed & (chance < 0.5)
    students, ties = datasets.friendships(20, seed=1)
    out = {"unit": "id", "network": network(ties, direction="out")}
    dropped = {"unit": "id", "network": network(ties, direction="out", unknown="drop")}
    villages, near = datasets.villages(200, seed=1), nearby(6, lat="lat", lon="lon")
    sized, two, three = mixed(500), waves(), waves(3)
    size = sized.groupby("household")["D"].transform("size")
    late = three["now"] * ((three["wave"] == 2) | (three["child"] % 2 == 0))
    shared = rng.normal(size=400)[rows // 3] + noise
    strata = bare.assign(k=k, D=1 * (chance < 0.2 + 0.5 * k), Y=k + noise)
    lim, cells = "Y ~ lim(D)", "Y ~ peers(D)"
    return {
        "strata": call(lim, strata),
        "saturations": call(lim, two_stages()),
        "eligible": call(lim, bare.assign(poor=k, D=bare["D"] * k, Y=k + noise)),
        "clusters": call(lim, bare.assign(school=school, D=school % 2, Y=noise + school % 5)),
        "network": call(lim, students.assign(D=students["classroom"] % 2), **out),
        "share": call(lim, bare, assignment=randomized(share=0.5)),
        "attrition": call(cells, bare.assign(Y=bare["Y"].mask(lost))),
        "subset": call(cells, bare.assign(stays=~lost), subset="stays"),
        "covariate": call(f"{cells} + age", bare.assign(age=bare["age"].mask(lost))),
        "protocol": call("Y ~ lim(took, instrument=D)", data, subset="took == D"),
        "staggered": call("Y ~ lim(D) | child + wave", three.assign(D=late), **PANEL),
        "trend": call("Y ~ lim(now) | child", two, **PANEL),
        "lagged": call("Y ~ lim(now) + lag(Y) | wave", three, **PANEL),
        "heterogeneity": call(cells, sized.assign(Y=sized["Y"] + 2 * sized["D"] * size)),
        "exclusion": call(f"{lim} + peer_mean(x)", bare.assign(x=shared, Y=bare["Y"] + shared)),
        "lost-ties": call(lim, students[students["id"] % 4 > 0], **dropped),
        "freedom": call(lim, villages, network=nearby(40, lat="lat", lon="lon")),
        "long": call(lim, two),
        "duplicates": call(lim, pd.concat([bare, bare.head(300)]).drop(columns="child")),
        "restarting": call(lim, bare.assign(village=rows // 60, household=rows // 3 % 20)),
        "missing-code": call(lim, bare.assign(household=bare["household"].mask(rows < 90, -99))),
        "no-site": call(lim, sites(), network=near),
        "no-location": call(lim, villages.assign(lat=villages["lat"][20:]), network=near),
        "lag": call(f"{lim} + lag(age)", bare),
        "take-up": call("Y ~ pooled(S>0) + Z", bare.assign(Z=data["D"], D=data["took"])),
        "thin": call(cells, datasets.households(30, seed=1, size=5)),
        "ties": call('Y ~ peers(D, rule="ordered", order=male)', data),
        "shadowed": call("Y ~ pooled(S>0)", bare.assign(S=1)),
        "collinear": call(f"{lim} + age + I(2 * age)", bare),
        "weak": call("Y ~ lim(took, instrument=D)", bare.assign(took=1 * (chance < 0.5))),
        "several": call(
            f"{cells} + peer_mean(x)",
            strata.assign(x=shared, Y=(3 * k + shared).round(3)).assign(
                Y=lambda d: d["Y"].mask(d.groupby("household")["D"].transform("sum").eq(2) & lost)
            ),
        ),
    }


def refused():
    data, (students, ties) = homes(), datasets.friendships(4)
    formulas = [
        "peers(D)",
        "Y ~ peers(D",
        "Y ~ peer(D)",
        "Y ~ peers(treated)",
        "Y ~ peers(D) + agee",
        "Y ~ peers(age)",
        "Y ~ peers(got)",
        'Y ~ peers(got, control="nothing")',
        'Y ~ peers(D, rule="order")',
        'Y ~ peers(D, rule="stratified")',
        "Y ~ peers(D, rules=1)",
        "Y ~ pooled(S>0, S>1)",
        "Y ~ pooled(S>5)",
        "Y ~ lim(D) + lim(took)",
        "Y ~ lim(D) + peer_mean(Y)",
        "Y ~ lim(D, weight=-age)",
        "Y ~ saturation(D, age)",
        "Y ~ peers(D) | household",
        "Y + score ~ peers(D)",
        "got ~ peers(D)",
    ]
    options = [
        {"vcov": "CR3"},
        {"vcov": "HAC"},
        {"sizes": "both"},
        {"group": "family"},
        {"group": "child"},
        {"unit": "household"},
        {"weights": "got"},
        {"subset": "age > 99"},
        {"cluster": "male"},
        {"bandwidth": 2},
        {"adjust": True},
        {"engine": "fast"},
        {"assignment": "school"},
        {"assignment": randomized(strata="region")},
        {"assignment": randomized(clusters="school")},
        {"assignment": randomized(eligible="male")},
    ]
    out = network(ties, direction="out")
    return [
        *(call(formula, data) for formula in formulas),
        *(call("Y ~ peers(D)", data, **each) for each in options),
        call("Y ~ peers(D)", data.assign(D=1)),
        call("Y ~ peers(D)", data.head(0)),
        call("Y ~ peers(D)", data[["Y", "D"]]),
        call("Y ~ lim(D)", students.head(60), unit="id", network=out),
        call("Y ~ lim(D)", students, network=nearby(3, lat="lat", lon="lon")),
    ]


def real(folder):
    def read(name):
        return spillreg.read(folder / f"{name}.csv")

    children, schools = datasets.bogota(folder), read("deworming_schools")
    pupils = schools.merge(read("deworming_pupils"), on="school", how="left")
    worms = 'lim(D, weight=eligible, denominator="none", rings=[3, 6])'
    equal = {"weights": "equal_groups"}
    return {
        "bogota": call("Y ~ peers(D) | school", children),
        "bogota-declared": call(
            "Y ~ peers(D)", children, assignment=randomized(strata="suba"), vcov="CR2"
        ),
        "bogota-ordered": call('Y ~ peers(D, rule="ordered", order=age) + C(school)', children),
        "bogota-arms": call('Y ~ lim(arm, control="control") | school', children),
        "jobs": call(
            "cdd6m ~ saturation(assigned, pct0)", read("job_placement"), group="anonale", **equal
        ),
        "insurance": call(
            "Y ~ saturation(D, arm, instrument=Z)",
            read("health_insurance"),
            group="village",
            **equal,
        ),
        "laptops": call(
            "computer_use ~ pooled(S>0, treatment=won_lottery)",
            read("laptops_students"),
            unit="id",
            network=network(read("laptops_friends"), direction="out", unknown="drop"),
            assignment=randomized(strata="classroom"),
            sizes="ignore",
        ),
        "worms": call(
            f"infected ~ {worms}",
            pupils,
            network=nearby(6, x="x", y="y", site="school"),
            bandwidth=6,
        ),
        "worms-marginalized": call("peer_mean(Y) ~ D", schools, network=nearby(3, x="x", y="y")),
        "classes": call(
            "Y ~ lim(baseline, dose=True) | school",
            read("random_classes").dropna(subset="baseline"),
            group="section",
            assignment=randomized(groups=True, strata="school"),
        ),
        "grants": call(
            "Y ~ D",
            read("youth_grants"),
            network=nearby(25, lat="lat", lon="lon"),
            vcov="HAC0",
            bandwidth=25,
        ),
    }
