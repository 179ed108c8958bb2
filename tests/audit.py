"""Fit one draw of a world as a user would, and set each reported number beside its truth."""

import re
import warnings
from functools import cached_property

import numpy as np
import pandas as pd
from figures import points
from matplotlib import pyplot
from truths import Truth

import spillreg
from spillreg.inference.estimand import Assumption
from spillreg.report.words.assumptions import CLAUSES, NAMES

#: What is known of a number that comes without an interval. Its error is a generous guess.
NO_INTERVAL = {"lower": np.nan, "upper": np.nan}


class Audit:
    """`numbers` has a row for each number whose assumptions hold in the world.

    `tests` has the p-values of true nulls, `said` each warning, and `refusals` each error.
    """

    def __init__(self, world, seed=0, figures=True):
        self.world, self.settings = world, world.settings
        self.rng = np.random.default_rng([world.seed, 3, seed])
        self.observed = world.assign(self.rng)
        self.data = world.data(self.observed)
        self.rows, self.tests, self.said, self.refusals = [], [], [], []
        self.fit_warned = self.warned = False
        self.basis = "model"
        #: The largest distance of an exposure probability from its frequency, in standard errors.
        self.discrepancy = np.nan
        #: The power that `evaluate` gives to an `overall` effect of zero.
        self.power = np.nan
        self.fit = self._call("fit", spillreg.fit, world.formula, self.data, **world.options)
        if self.fit is None:
            return
        self.fit_warned = self.warned
        self.counted = self.data.index.isin(self.fit.resids.index)
        self.truth = Truth(
            world, self.observed, self.counted, self.rng, max(2400 // world.copies, 100)
        )
        self._hold_all(figures)

    @property
    def numbers(self):
        columns = ["family", "name", "basis", "estimate", "std_error", "lower", "upper", "truth"]
        table = pd.DataFrame(self.rows, columns=[*columns, "warned"])
        error = table["estimate"] - table["truth"]
        is_exact = error.abs() < 1e-9
        table["z"] = (error / table["std_error"]).mask(is_exact, 0)
        covers = is_exact | table["truth"].between(table["lower"], table["upper"])
        return table.assign(covers=(1.0 * covers).where(table["lower"].notna()))

    def _hold_all(self, figures):
        settings = self.settings
        has_offer = settings.take_up != "full"
        assigned = self._call("fit", self.fit.intention_to_treat) if has_offer else self.fit
        if has_coefficients := self._may_hold(assigned):
            self._coefficients(assigned)
        if not settings.has_slopes:
            self._cells()
            self._probabilities()
        if has_offer:
            self._compliance()
        elif settings.mechanism != "random groups":
            self._policies()
            self._evaluation()
        if settings.term == "lim rings":
            self._reach()
        if figures and has_coefficients and self._may_hold(self.fit):
            self._figures()
        self._null()

    def _call(self, family, method, *arguments, **options):
        """What a call returns, or None if it is refused. `warned` then says whether to trust it."""
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always", spillreg.SpillregWarning)
            try:
                result = method(*arguments, **options)
            except spillreg.SpillregError as error:
                self.refusals.append((family, str(error)))
                result = None
        self.said += [(family, w.category.__name__, str(w.message)) for w in given]
        self.warned = self.fit_warned or bool(given)
        return result

    def _may_hold(self, result):
        """Whether the assumptions that a result prints are true. It also sets `basis`."""
        text, settings = " ".join(str(result).split()), self.settings
        printed = {assumption for assumption, clause in CLAUSES.items() if clause in text}
        printed |= {assumption for assumption, name in NAMES.items() if name in text}
        printed.discard(Assumption.FIXED_SUBGROUPS)  # It is no model of the outcomes.
        self.basis = "design" if settings.is_declared and not printed else "model"
        false = {Assumption.SIZE_IS_UNRELATED, Assumption.LOST_OFFER_IS_HARMLESS}
        false.add(Assumption.SHARED_MODERATOR_SLOPES)
        if settings.uneven:
            false |= {Assumption.SAME_EFFECTS, Assumption.ONE_SLOPE, Assumption.SAME_IN_EVERY_SIZE}
        if settings.take_up in ("group compliers", "two-sided"):
            false.add(Assumption.OWN_OFFER_ONLY)
        if settings.coarse:
            false.add(Assumption.CONSTANT_WITHIN_BINS)
            # A bin's mix, and so its effect, then varies with size.
            false.add(Assumption.SAME_EFFECTS)
        return not printed & false

    def _derived(self, family, method, **options):
        """A result whose assumptions hold, or None. Otherwise a warning is no false alarm."""
        before = len(self.said)
        result = self._call(family, method, **options)
        if result is None or self._may_hold(result):
            return result
        del self.said[before:]
        return None

    def _fit_twin(self, world):
        data, options = world.data(self.observed), world.options | {"engine": "moments"}
        return self._call("twin world", spillreg.fit, world.formula, data, **options)

    def _hold(self, family, name, found, truth):
        """`found` has the columns of `tidy`. A NaN claims nothing."""
        if np.isnan(found["estimate"]):
            return
        numbers = [found[key] for key in ("estimate", "std_error", "lower", "upper")]
        self.rows.append([family, name, self.basis, *numbers, truth, self.warned])

    @cached_property
    def _sizes(self):
        """Each size that has coefficients of its own, with its rows."""
        sizes = self.world.mapping.sizes
        return {size: sizes == size for size in np.unique(sizes)}

    @cached_property
    def _levels(self):
        """The code of a level, from the value by which a table or a figure shows it."""
        codes = {"0...0": 0, "S=0": 0}
        for code, label in enumerate(self.world.mapping.labels()):
            codes |= {label: code, re.sub(r"^(S|peers|level)=(?=[\d.]+$)", "", label): code}
        return lambda value: codes[str(value).removesuffix(".0")]

    @cached_property
    def true_coefficients(self):
        """By the names that a fit on the assigned treatment gives them."""
        found, suffix = {}, ":post" if self.settings.panel == "constant" else ""
        effects = list(self._slope_effects() if self.settings.has_slopes else self._cell_effects())
        for size, inside in self._sizes.items():
            for stem, tags, values, among in effects:
                for moderator, value in self.truth.line(values, among & inside).items():
                    found[_name(stem, *tags, size) + moderator + suffix] = value
        return found

    def _own_tags(self, own):
        return [str(own)] if self.settings.arms > 1 else []

    def _cell_effects(self):
        truth = self.truth
        for own in truth.arms:
            for level, label in enumerate(self.world.mapping.labels()):
                change = truth.change(own, level)
                if self.settings.term == "saturation":
                    yield "cell", [f"D={own}", label], change - truth.change(0, 0), True
                elif level:
                    yield "spill", [f"D={own}", label], change - truth.change(own, 0), True
                elif own:
                    yield "D", self._own_tags(own), change - truth.change(0, 0), True

    def _slope_effects(self):
        truth, assigned = self.truth, self.observed.arms[:, 0]
        for own in truth.arms[1:]:
            yield "D", self._own_tags(own), truth.at(own), self.world.eligible
        for k, name in enumerate(self.world.mapping.slopes()):
            yield name, [], truth.slope(0, k), True
            for own in truth.arms:
                yield name, [f"D={own}"], truth.slope(own, k), assigned == own

    def _coefficients(self, fit):
        table = fit.tidy().drop(["Intercept", "male", "x"], errors="ignore")
        if self.settings.mechanism == "random groups":  # A unit's own attribute was not randomized.
            table = table.drop("D")
        for name, row in table.iterrows():
            self._hold("coefficients", name, row, self.true_coefficients[name])
        names = table["estimate"].dropna().index[[0, -1]]
        typed = f"`{names[0]}` + 2 * `{names[1]}`"
        true = self.true_coefficients[names[0]] + 2 * self.true_coefficients[names[1]]
        self._hold("contrast", typed, self._call("contrast", fit.contrast, typed), true)

    def _by_cell(self, family, table, true):
        """Without a declaration, a cell's mean is only a description if it mixes sizes."""
        settings = self.settings
        has_one_size = settings.peers == "households" and len(settings.sizes) == 1
        if not (settings.is_declared or settings.separate or has_one_size):
            return
        for (own, level, *size), row in table[table["units"] > 0].iterrows():
            among = True
            if size:
                label = size[0] if isinstance(size[0], str) else f"{table.index.names[2]}={size[0]}"
                among = self._sizes[label]
            ends = row["mean"] + row["std_error"] * np.array([-1.96, 1.96])
            found = {"estimate": row["mean"], "lower": ends[0], "upper": ends[1]} | dict(row)
            self._hold(
                family, str((own, level, *size)), found, true(own, self._levels(level), among)
            )

    def _cells(self):
        if self.settings.panel == "none":  # In a panel, a cell mixes periods.
            self._by_cell("cells", self._call("cells", self.fit.cells), self.truth.cell_mean)

    def _probabilities(self):
        settings = self.settings
        if not settings.is_declared:
            return
        table = self.fit.exposure_probabilities()
        table = table[self.world.started[table.index]]
        # Supplied draws are a sample, and the shares of coin flips are estimated from the data.
        sampled = {"supplied": 1000, "saturations by coins": self.fit.nobs / 20}
        distances = []
        for (own, level), stated in table.items():
            found, times = (v[table.index] for v in self.truth.frequency(own, self._levels(level)))
            variance = np.maximum(stated * (1 - stated), found * (1 - found)).clip(1e-9)
            variance *= 1 / times + 1 / sampled.get(settings.mechanism, np.inf)
            distances.append(np.max(np.abs(stated - found) / np.sqrt(variance)))
        self.discrepancy = max(distances)

    def _policies(self):
        settings, truth = self.settings, self.truth
        if settings.term == "saturation":
            levels = self.world.mechanism.levels
            policies = [({}, truth.at_saturation(None))]
            policies += [({"p": levels[k]}, truth.at_saturation(k)) for k in (1, len(levels) - 1)]
            policies = policies[: len(levels)]
        else:
            p = [0.4] if settings.arms == 1 else [0.3, 0.2]
            if settings.coarse and settings.arms == 1:  # Only this policy may keep the bins' mix.
                p = [round(self.observed.arms[self.world.eligible & self.world.started].mean(), 3)]
            stated = p[0] if settings.arms == 1 else dict(enumerate(p, 1))
            policies = [({}, truth.as_run()), ({"p": stated}, truth.coin_flips(p))]
            if settings.arms == 1:
                policies.append(({"p": 1}, truth.coin_flips([1])))
            if settings.arms == 1 and settings.peers == "households":
                policies.append(({"treated": 1}, truth.one_in_each_group()))
        for arguments, policy in policies:
            self._policy(f"policy({''.join(arguments)})", arguments, {"": truth.effects(policy)})

        arguments, policy = policies[self.rng.integers(2)]
        male, degree = self.world.rows["male"].to_numpy(), self.world.mapping.degree
        by_sex = {value: truth.effects(policy, male == value) for value in (0, 1)}
        self._policy("policy(by)", arguments | {"by": "male"}, by_sex)
        commonest = np.bincount(degree[self.counted]).argmax()
        of_size = {"": truth.effects(policy, degree == commonest)}
        self._policy("policy(size)", arguments | {"size": int(commonest) + 1}, of_size)

    def _policy(self, family, arguments, true):
        found = self._derived(family, self.fit.policy, **arguments)
        for key, row in () if found is None else found.iterrows():
            subgroup, effect = key if isinstance(key, tuple) else ("", key)
            self._hold(family, f"{key} {arguments}", row, true[subgroup][effect])

    def _evaluation(self):
        """`evaluate` derives `overall` from the coefficients, and shows it only through its power.

        So it gets the true ones, with the direct effect lowered until `overall` is zero.
        """
        settings, truth = self.settings, self.truth
        is_uneven = settings.uneven or settings.coarse or settings.attrition != "none"
        is_uneven |= settings.has_slopes and settings.eligible  # The ineligible's slope differs.
        is_plain = settings.is_declared and settings.arms == 1 and settings.panel == "none"
        share_treated = truth.mean(self.world.eligible)
        if is_uneven or not is_plain or settings.term == "saturation" or not share_treated:
            return
        shift = truth.effects(truth.coin_flips([1]))["overall"] / share_treated
        effect = {}
        for name in self.fit.params.index.intersection(list(self.true_coefficients)):
            is_direct = name.startswith("D") and ":" not in name
            effect[name] = self.true_coefficients[name] - shift * is_direct
        options = {"effect": effect, "sd": 0.3, "draws": 19, "seed": self.rng, "progress": False}
        formula, options = self.world.formula.removeprefix("Y"), options | self.world.options
        found = self._call("evaluate", spillreg.design.evaluate, formula, self.data, **options)
        if found is not None:
            self.power = found.tidy()["power"].get("overall", np.nan)

    def _reach(self):
        if (found := self._derived("reach", lambda: self.fit.reach().tidy())) is None:
            return
        for (ring, row), true in zip(found.iterrows(), self.truth.reach(), strict=True):
            self._hold("reach", ring, row, true)

    @cached_property
    def true_complier_effects(self):
        """Those whose assumptions hold. A saturation acts through the peers too, so not its own."""
        truth, labels = self.truth, self.world.mapping.labels()
        if self.settings.take_up == "two-sided":
            return {}
        if self.settings.term == "saturation":
            offered = [k for k, level in enumerate(self.world.mechanism.levels) if level]
            return {f"direct[{labels[k]}]": truth.on_compliers_at(k) for k in offered}
        found = {}
        for size, inside in self._sizes.items():
            found[_name("took", size)] = truth.on_compliers(inside)
            found[_name("spill", "took=0", labels[1], size)] = truth.of_complying_peer(inside)
        return found

    def _compliance(self):
        settings, truth = self.settings, self.truth
        stage = self._call("first_stage", self.fit.first_stage)
        self._by_cell("first_stage", stage.take_up, truth.take_up)

        found = self._call("compliance", self.fit.compliance)
        assert found.one_sided == (settings.take_up != "two-sided")
        if settings.take_up == "compliers" and found.test:
            self.tests.append(("compliance", found.test.pvalue, self.warned))
        if found.types is not None:
            error = 2 / np.sqrt(self.fit.ngroups or self.fit.nobs)
            for (name, share), true in zip(found.types.items(), truth.types(), strict=True):
                self._hold(
                    "compliance", name, {"estimate": share, "std_error": error} | NO_INTERVAL, true
                )

        if not self.true_complier_effects:
            return
        table = self._derived("complier_effects", self.fit.complier_effects)
        for name, row in () if table is None else table.iterrows():
            if settings.term == "saturation" and name.startswith("spill"):
                continue
            true = self.true_complier_effects[name.removesuffix(":post")]
            self._hold("complier_effects", name, row, true)
            ends = {"lower": row["ar_lower"], "upper": row["ar_upper"]}
            self._hold("complier_effects", f"{name}, Anderson-Rubin", dict(row) | ends, true)
            if name in self.fit.params and self._may_hold(self.fit):
                self._hold("instrumented coefficients", name, self.fit.tidy().loc[name], true)
        if settings.term == "saturation" and settings.peers == "households":
            self._moved_by_saturation()

    def _moved_by_saturation(self):
        """In a twin world, a saturation raises take-up and does nothing else."""
        world = self.world.but(spillover="none", take_up="group compliers")
        truth, labels = Truth(world, self.observed, self.counted, self.rng), world.mapping.labels()
        table = self._call("twin world", self._fit_twin(world).complier_effects)
        self.basis = "model"
        for level, label in enumerate(labels):
            if table is not None and (name := f"spill[D=1,{label}]") in table.index:
                self._hold(
                    "complier_effects", name, table.loc[name], truth.on_those_moved_by(level)
                )

    def _figures(self):
        self._figure({}, True)
        has_one_axis = len(self.world.mapping.tallies) == 1 and not self.world.mapping.sizes.any()
        if self.settings.moderator == "male" and has_one_axis:
            self._figure({"by": "male"}, None)
        if self.settings.term == "lim rings":
            axes = self._call("figures", lambda: self.fit.reach().plot())
            for (_, edge, _, *drawn), true in zip(
                points(axes.figure), self.truth.reach(), strict=True
            ):
                self._hold_point(f"reach {edge}", drawn, true)
            pyplot.close(axes.figure)

    def _figure(self, options, among):
        axes = self._call("figures", self.fit.plot, words=False, **options)
        if axes is None:
            return
        figure = np.ravel(axes)[0].figure
        drawn, by_count = points(figure), "Number" in figure.axes[0].get_xlabel()
        panels = [
            k for k, ax in enumerate(figure.axes) for s in ax.containers for _ in s[0].get_xdata()
        ]
        pyplot.close(figure)
        for panel, (series, tick, _, *numbers) in zip(panels, drawn, strict=True):
            inside = among or self.world.rows["male"].to_numpy() == panel
            true = self._true_point(series, tick, by_count, inside)
            if true is not None:
                self._hold_point(f"{series} {tick} {options or ''}", numbers, true)

    def _true_point(self, series, tick, by_count, among):
        """None for a point that is marked as no causal effect, or whose assumptions fail."""
        settings, truth = self.settings, self.truth
        name = tick.replace(" ", "").rstrip("‡")
        if settings.take_up != "full":
            return self.true_complier_effects.get(name.removesuffix(":post"))
        if name.endswith("†"):
            return None
        if name in self.fit.params:
            return self.true_coefficients[name]
        if series == "Direct effect":
            return truth.mean(truth.at(1), among & self.world.eligible)
        if settings.term == "lim rings":
            ring = self.world.mapping.slopes().index(f"peer_count({name})")
            if series.startswith("Treated"):
                among = among & self.world.eligible
            return truth.mean(truth.slope(0, ring), among)
        own = int({"Untreated": 0, "Treated": 1}.get(series, series))
        among = among & self.world.eligible if own else among
        if not settings.has_slopes:
            return truth.mean(truth.change(own, self._levels(tick)) - truth.change(0, 0), among)
        amount = float(name)
        if by_count and settings.term != "lim count":
            amount /= self.world.mapping.degree.max()
        return truth.mean(truth.at(own, 0, amount), among)

    def _hold_point(self, name, numbers, true):
        estimate, lower, upper = numbers
        if not estimate == lower == upper == 0:  # The reference is drawn at zero.
            found = {"estimate": estimate, "lower": lower, "upper": upper}
            self._hold("figures", name, found | {"std_error": (upper - lower) / 3.92}, true)

    def _null(self):
        """One of the named tests, in a twin world where its null holds."""
        settings, nulls = self.settings, {}
        if settings.take_up in ("full", "compliers"):
            nulls["test_no_spillover"] = {"spillover": "none"}
        if settings.take_up == "full":
            if settings.term == "peers" and self.world.mapping.degree.max() > 1:
                nulls["test_linearity"] = {"spillover": "linear"}
            if settings.term == "ordered" or (
                settings.term == "stratified" and 3 in settings.sizes
            ):
                nulls = {"test_exchangeability": {"spillover": "symmetric"}}
            if settings.separate and settings.term != "stratified":
                nulls["test_equal_sizes"] = {"uneven": False, "coarse": False}
            if settings.arms > 1 and settings.subset != "poor == 0":
                nulls["test_equal_arms"] = {"spillover": "symmetric"}
        if not nulls:
            return
        name = list(nulls)[-1 if self.rng.random() < 0.6 else self.rng.integers(len(nulls))]
        fit = self._fit_twin(self.world.but(**nulls[name]))
        warned = self.warned
        if fit is not None and (test := self._call(name, getattr(fit, name))):
            self.tests.append((name, test.pvalue, warned or self.warned))


def _name(stem, *tags):
    joined = ",".join(tag for tag in tags if tag)
    return f"{stem}[{joined}]" if joined else stem
