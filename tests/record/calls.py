"""The cases. Each is a function of `see`, which makes a call and records it."""

import pickle
import shlex
import zlib
from functools import partial
from pathlib import Path

import fits
import numpy as np

import spillreg
from spillreg import cli, compare, datasets, design, fit, nearby, network, randomized

QUIET = {"seed": 1, "progress": False}
LABELS = {"Y": "attendance", "D": "Cash & transfer"}
PLOTTED = {"group-peers", "group-arms", "group-saturation", "network-map-rings", "real-worms"}
#: Every fit is asked all of these, so the refusals of those that do not apply are recorded too.
QUESTIONS = """summary tidy cells diagnose fixed_effects exposure_probabilities policy reach methods
test_no_spillover test_linearity test_exchangeability test_equal_arms test_equal_sizes first_stage
compliance complier_effects intention_to_treat to_latex""".split()  # noqa: SIM905


def examine(see, name, formula, data, options):
    """Fit, and ask all that a fit can be asked. The name picks the third that get figures."""
    result = see(fit, formula, data, **options)
    if result is None:
        return
    answers = {question: see(getattr(result, question)) for question in QUESTIONS}
    see(result.to_markdown, words=True, statistics=["baseline_mean", "rsquared"])
    see(result.policy, {"cash": 0.2, "food": 0.3} if "got" in formula else 0.75)
    first, last = result.params.index[[0, -1]]
    see(result.contrast, f"{first} + 2 * {last}")
    see(result.randomization_test, 19, **QUIET)
    if bootstrap := see(result.bootstrap, 49, **QUIET):
        see(bootstrap.tidy)
    if zlib.crc32(name.encode()) % 3 == 0 or name in PLOTTED:
        see(result.plot)
        if answers["reach"] is not None:
            see(answers["reach"].plot)
    if "assignment" in options and (placebo := see(result.placebo, 20, **QUIET)):
        see(placebo.tidy)
    if "network" in options:
        see(result.bandwidths, [1, 3])


def warn(see, formula, data, options):
    see(fit, formula, data, **options)
    see.shown_by_default(fit, formula, data, **options)


def refusals(see):
    for formula, data, options in fits.refused():
        see(fit, formula, data, **options)
    result, ties = fit("Y ~ peers(D)", fits.homes()), datasets.friendships(4)[1]
    see(result.contrast, "spill[D=0,S=7]")
    see(result.contrast, "D * D")
    see(result.tidy, 95)
    see(result.policy, 2)
    see(result.bootstrap, 0)
    see(result.placebo, 20, **QUIET)
    see(compare, {})
    see(compare, [result], below="t")
    see(compare, [result], keep="nothing")
    see(compare, [result], labels={"male=1": "brothers"})
    see(network, ties)
    see(nearby, -1, x="x", y="y")
    see(nearby, 3)
    see(randomized, p=1.5)
    see(randomized, p=0.5, share=0.5)
    see(spillreg.read, "absent.csv")
    see(datasets.bogota, "absent.dta")
    see(design.simple, 3, 2)
    see(design.fixed_margins, [0.5, 0.7])
    see(design.two_stage(3).power, 100, 0.3, effects="spill[D=0,S=9]")


def formats(see, table):
    for name in ("tidy", "to_frame", "to_csv", "to_markdown", "to_html", "to_latex"):
        see(getattr(table, name))
    see(table.to_latex, caption="A & B", label="tab:a", notation=False)
    see(table.to_latex, words=True, digits=2)
    see(table.to_html, words=True)
    see(table.to_docx, "table.docx", caption="Effects")
    see(table.to_xlsx, "table.xlsx")
    for path in ("table.docx", "table.xlsx"):
        see.file(path)
        Path(path).unlink(missing_ok=True)


def tables(see):
    data = fits.homes()
    lim, full = (fit(f"Y ~ {term}(D) + age | school", data) for term in ("lim", "peers"))
    both = {"LIM": lim, "Saturated": full}
    formats(see, see(compare, both))
    formats(see, full)
    see(compare(both).plot)
    see(compare(both).plot, words=False, level=0.9, labels=LABELS)
    for style in (
        {"words": True, "labels": LABELS | {"Observations": "Children"}},
        {"digits": 1, "stars": False, "notes": ["First.", "50% of $1_a."]},
        {"keep": ["D", "spill[D=0"], "below": "interval", "statistics": "nobs"},
        {"drop": "Intercept", "order": ["age"], "below": "pvalue"},
        {"contrasts": {"All": "D + spill[D=1,S=2]"}, "rows": {"Controls": ["age", "age"]}},
        {"tests": {"No spillover": [lim.test_no_spillover(), full.test_no_spillover()]}},
    ):
        see(see(compare, both, **style).to_latex)
    see(compare, {"Fit": full, "Bootstrap": full.bootstrap(99, **QUIET)})
    formats(see, see(compare, {"30%": full.policy(0.3), "70%": full.policy(0.7)}, words=True))
    kinds, arms = fit("Y ~ lim(D, by=male)", data), fit('Y ~ peers(got, control="none")', data)
    formats(see, see(compare, [kinds, arms], labels={"male=1": "brothers", "cash": "Money"}))
    offered = fit("Y ~ lim(took, instrument=D)", data)
    formats(see, see(compare, {"ITT": offered.intention_to_treat(), "Take-up": offered}))
    see(compare, {"Compliers": fit("Y ~ peers(took, instrument=D)", data).complier_effects()})


def inference(see):
    data = fits.homes()
    lim, full = (fit(f"Y ~ {term}(D) + C(school)", data) for term in ("lim", "peers"))
    see(full.conf_int, 0.9)
    see(full.summary, 0.9)
    see(full.test, "spill[D=0,S=1] = spill[D=0,S=2]", "D = 0.1")
    see(full.policy, treated=1)
    see(full.methods, labels=LABELS)
    see(full.plot, words=False, level=0.9, labels=LABELS)
    see(full.randomization_test, 99, "school", **QUIET)
    see(getattr, full.linearmodels, "params")
    see(pickle.loads(pickle.dumps(full)).tidy)
    by_sex = fit("Y ~ pooled(S>0) * male", data)
    see(by_sex.policy, 0.5, by="male")
    see(by_sex.plot, by="male")
    see(fit("Y ~ peers(D)", fits.mixed(), sizes="separate").policy, 0.5, size=3)
    for options in ({"impose_null": True}, {"level": "unit"}):
        bootstrap = see(full.bootstrap, 199, **options, **QUIET)
        see(bootstrap.conf_int, 0.9, simultaneous=True)
        see(bootstrap.contrast, "D + spill[D=1,S=2]")
    see(see(spillreg.decompose, lim, full).plot)
    see(spillreg.decompose, fit("Y ~ D", data), fit("Y ~ peers(D)", data))
    see(spillreg.reduced_form, 0.1, 0.5, 0.2, 0.3, 2)
    drawn = fit("Y ~ lim(D)", data, assignment=randomized(strata="school"))
    see(see(drawn.placebo, 40, **QUIET).plot)


def outcomes(see):
    data = datasets.stratified(200, seed=1)
    drawn = {"unit": "child", "assignment": randomized(strata="district")}
    family = see(spillreg.fit_each, "Y + passed ~ peers(D) + before", data, **drawn)
    formats(see, family)
    see(family.plot, labels=LABELS)
    see(family.test_no_spillover, 49, **QUIET)
    for method in ("romano-wolf", "holm", "bh", "sharpened"):
        adjusted = see(family.adjusted_pvalues, method, 99, **QUIET)
    see(compare, family, adjusted=adjusted)
    formula, frame, _ = fits.warned()["several"]
    twice = formula.replace("Y", "Y + I(2 * Y + age)", 1)
    see(spillreg.fit_each, twice, frame)
    see.shown_by_default(spillreg.fit_each, twice, frame)


def balance(see):
    data, few = datasets.stratified(200, seed=1), {"draws": 49, **QUIET}
    few_drawn = few | {"assignment": randomized(strata="district")}
    formats(see, see(spillreg.balance, "age + male + before ~ pooled(S>0)", data, **few_drawn))
    see(spillreg.balance, "I(Y.isna()) ~ lim(D)", data, words=True, **few_drawn)
    arms = "age + C(male) ~ got | school"
    see(spillreg.balance, arms, fits.homes(), control="none", below="normalized", **few)


def inputs(see):
    for make in (datasets.households, datasets.stratified, datasets.villages):
        see(make, 50, 2)
    data, (students, ties) = fits.homes(), datasets.friendships(4)
    see(spillreg.model_matrix, "Y ~ pooled(S>0) + poly(age, 2)", fits.mixed())
    out = see(network, ties, direction="out")
    see(spillreg.model_matrix, "lim(D) + peer_mean(male)", students, network=out, unit="id")
    see(nearby, 6, lat="lat", lon="lon", site="village")
    text = data.head(9).to_csv(sep=";", decimal=",", index=False)
    Path("survey.csv").write_text(f"A title\n\n{text}", encoding="utf-8-sig")
    data.to_stata("survey.dta", write_index=False, variable_labels={"age": "Age in years"})
    data.head(9).to_excel("survey.xlsx", index=False)
    for path in ("survey.csv", "survey.xlsx", "survey.dta"):
        table = see(spillreg.read, path)
    see(compare, [fit("Y ~ lim(D) + age", table)], labels=True)


def planning(see):
    roster = fits.homes(40)[["household", "school", "child", "age"]]
    plans = [
        see(design.simple, 4, 0.4),
        see(design.two_stage, 3),
        see(design.fixed_margins, [0.4, 0.1, 0.2, 0.3]),
        see(design.optimal, 4, ["D", "spill[D=0,S=3]"], icc=0.2, max_share=0.4),
        see(design.partial_population, [9, 30] * 50, [0, 0.25, 0.75], "optimal", icc=0.1),
    ]
    for plan in plans:
        see(plan.probabilities)
        see(plan.diagnose, 100)
        see(plan.std_errors, 100, sd=2, icc=0.1)
        see(plan.power, 100, 0.3, icc=0.1)
        see(plan.mde, 100)
        see(plan.groups_needed, 0.3)
    for plan in plans[1], plans[-1]:
        see(plan.plot)
        see(plan.plot_power, 100)
    see(design.rank, [plans[0], plans[3]], 200, 0.4, icc=0.2)
    see(plans[1].simulate, 100, 60, 49, **QUIET)
    see(plans[0].simulate, 100, 40, 49, means=lambda d, s: d + s / 9, outcome="normal", **QUIET)
    see(plans[1].assign, roster, seed=4, strata="school", unit="child", arms=True)
    see(plans[1].assign, roster, seed=4, strata="school", balance=False)
    see(design.assign, design.two_stage, fits.mixed(40), seed=4)
    see(see(randomized, strata="school", share=0.5).assign, roster, seed=7, unit="child")
    see(see(randomized, clusters="household", share={"a": 0.3, "b": 0.3}).assign, roster, seed=7)
    see(design.plot_coverage, see(design.paper_simulations, 10, 19, **QUIET))


def evaluation(see):
    roster, near = datasets.villages(250)[["id", "lat", "lon"]], nearby(8, lat="lat", lon="lon")
    plans, few = {}, {"draws": 20, **QUIET}
    for count in (30, 80):
        roster[f"zone{count}"] = see(design.clusters, roster, network=near, count=count, seed=1)
        plans[count] = randomized(clusters=f"zone{count}", share=0.5)
    see(design.plot_clusters, roster, "zone30", network=near)
    evaluate = partial(see, design.evaluate, **few)
    result = evaluate("~ lim(D)", roster, network=near, assignment=plans, effect=0.2)
    for method in (result.tidy, result.simulation_error, result.plot):
        see(method)
    homes, halves = fits.homes(100).drop(columns="D"), randomized(strata="school", share=0.5)
    see(evaluate("Y ~ peers(D) + age", homes, assignment=halves, effect={"D": 0.1}).tidy)
    see(
        evaluate(
            "~ pooled(S>0)", homes, assignment=randomized(design=design.two_stage(3)), icc=0.2
        ).tidy
    )
    students, ties = datasets.friendships(10)
    arms = randomized(strata="classroom", share={"tutor": 0.25, "laptop": 0.25})
    named = {"network": network(ties, direction="out"), "unit": "id", "assignment": arms}
    see(evaluate("Y ~ lim(D, control='control')", students.drop(columns="D"), **named).tidy)


def shell(see, *lines):
    for line in lines:
        words = shlex.split(line)
        see(cli.main, words)
        if "--out" in words:
            see.file(words[words.index("--out") + 1])


def command_line(see):
    students, ties = datasets.friendships(10)
    villages = datasets.villages(200)
    files = {"homes": fits.homes(), "students": students, "ties": ties, "villages": villages}
    files |= {"long": fits.waves(), "roster": villages[["id", "lat", "lon"]]}
    for name, frame in files.items():
        frame.to_csv(f"{name}.csv", index=False)
    cells, place = "fit homes.csv 'Y ~ peers(D)'", "--radius 6 --lat lat --lon lon"
    shell(
        see,
        "--help",
        *(f"{command} --help" for command in ("demo", "fit", "balance", "design", "replicate")),
        "demo --seed 1",
        *(f"{cells} --out table.{kind}" for kind in ("tex", "md", "html", "csv", "docx", "xlsx")),
        f"{cells} --out table.tex",
        f"{cells} --out figure.png",
        f"{cells} 'Y ~ lim(D) | school' --title A --title B --vcov CR2 --words --digits 2",
        f"{cells} --strata school --policy 0.3 --policy 0.7 --below interval --note Simulated.",
        "fit homes.csv 'Y + score ~ lim(D)' --adjust holm --statistic rsquared --subset 'age > 11'",
        "fit homes.csv 'Y ~ peers(took, instrument=D)' --compliers",
        "fit students.csv 'Y ~ lim(D)' --unit id --ties ties.csv --direction out",
        f"fit villages.csv '{fits.RINGS}' {place} --kernel bartlett",
        "fit long.csv 'Y ~ lim(now) | child + wave' --unit child --time wave",
        "fit long.csv 'Y ~ lim(now)'",
        "balance homes.csv 'age + male ~ pooled(S>0)' --out balance.md",
        "design --size 4 --groups 200 --effect 0.3 --icc 0.1",
        "design --size 20 --groups 90 --saturations 0 0.25 0.75",
        f"design --roster roster.csv --unit id {place} --count 50 --share 0.5 --draws 20 --seed 7 "
        "--out assignment.csv",
        "fit absent.csv 'Y ~ peers(D)'",
        "fit homes.csv 'Y ~ peers(T)'",
        "fit students.csv 'Y ~ lim(D)' --unit id --ties ties.csv",
        f"{cells} --vcov CR9",
        f"{cells} --unheard-of",
        "design",
    )


def real_others(see, folder):
    shell(see, f"replicate {shlex.quote(str(folder))}")
    see(fit, "Y ~ pooled(S>0) | school", see(datasets.bogota, folder, None))
    island, near = spillreg.read(folder / "island_households.csv"), nearby(0.25, x="x", y="y")
    halves = randomized(clusters="cluster", share=0.5)
    see(design.evaluate, "~ lim(D)", island, network=near, assignment=halves, draws=20, **QUIET)
    spots = see(spillreg.read, folder / "hot_spots.csv")
    radius = float(np.ptp(spots["x"])) / 20
    see(fit, "Y ~ lim(Z)", spots, network=nearby(radius, x="x", y="y"))


def cases(real):
    """Every case by its name. `real` is the folder of the real data, or None."""
    families = {
        "group": fits.groups(),
        "declared": fits.declared(),
        "panel": fits.panels(),
        "network": fits.networks(),
        "real": fits.real(real) if real else {},
    }
    found = {}
    for family, members in families.items():
        for member, (formula, data, options) in members.items():
            name = f"{family}-{member}"
            found[name] = partial(examine, name=name, formula=formula, data=data, options=options)
    for name, (formula, data, options) in fits.warned().items():
        found[f"warning-{name}"] = partial(warn, formula=formula, data=data, options=options)
    others = refusals, tables, inference, outcomes, balance, inputs, planning, evaluation
    found |= {case.__name__: case for case in (*others, command_line)}
    if real:
        found["real-others"] = partial(real_others, folder=real)
    return found
