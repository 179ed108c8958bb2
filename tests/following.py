"""A user who types what a message shows, in Python or on the command line."""

import contextlib
import io
import re
import shlex
import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from worlds.potential import World

import spillreg
from spillreg import cli
from spillreg.core.remedies import AddTerm, Declare, DropEffects, ReplaceTerm
from spillreg.core.spelling import as_flags

_TERM = r"\b(peers|pooled|lim|saturation)\((?:[^()]|\([^()]*\))*\)"
_DECLARING = (
    "--randomized",
    "--strata",
    "--clusters",
    "--saturations",
    "--eligible",
    "--share",
    "--p",
)
_FLAGS = {"adjust": "--adjust-covariates", "groups": "--random-groups"}


@dataclass(frozen=True)
class TypedCall:
    """`randomized`, `nearby` and `network` hold the arguments of those functions."""

    formula: str
    data: pd.DataFrame
    options: dict = field(default_factory=dict)
    randomized: dict | None = None
    nearby: dict | None = None
    network: dict | None = None

    def run(self):
        """The fit, or None if it is refused; and its warnings, and then the refusal."""
        options, result, refusals = dict(self.options), None, []
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always")
            try:
                if self.randomized is not None:
                    options["assignment"] = spillreg.randomized(**self.randomized)
                if self.nearby:
                    options["network"] = spillreg.nearby(**self.nearby)
                if self.network:
                    options["network"] = spillreg.network(**self.network)
                result = spillreg.fit(self.formula, self.data, **options)
            except spillreg.SpillregError as refusal:
                refusals.append(refusal)
        ours = [w.message for w in given if issubclass(w.category, spillreg.SpillregWarning)]
        return result, [*ours, *refusals]

    def following(self, remedy):
        """The call with the text of each change typed into it."""
        call = replace(self, formula=_retyped(self.formula, remedy))
        for change in remedy.changes:
            if isinstance(change, Declare):
                call = replace(call, randomized=_keywords(str(change).partition("randomized")[2]))
            elif hasattr(change, "keyword"):
                owner, shown = change.within or "options", str(change)
                given = dict(getattr(call, owner))
                if change.value is None:
                    del given[shown.removesuffix("=")]
                else:
                    given |= _keywords(shown.removeprefix(owner) if change.within else f"({shown})")
                call = replace(call, **{owner: given})
        return call

    def command(self, folder):
        """The same call as arguments of the command; None if it has no flags for it."""
        given = self.options | (self.randomized or {}) | (self.nearby or {}) | (self.network or {})
        if given.keys() & {"design", "draw"} or any(isinstance(v, dict) for v in given.values()):
            return None
        self.data.to_csv(folder / "data.csv", index=False)
        if self.network:
            given["ties"].to_csv(folder / "ties.csv", index=False)
            given["ties"] = folder / "ties.csv"
        flags = [["--randomized"]] if self.randomized is not None else []
        for name, value in given.items():
            flag = _FLAGS.get(name, f"--{name}")
            if value is True:
                flags.append([flag])
            elif value is not False and value is not None:
                flags += [[flag, str(each)] for each in np.atleast_1d(value)]
        return Command(str(folder / "data.csv"), self.formula, flags)


@dataclass(frozen=True)
class Command:
    file: str
    formula: str
    #: Each flag, with its value if it has one.
    flags: list

    @property
    def arguments(self):
        return ["fit", self.file, self.formula, *(word for flag in self.flags for word in flag)]

    def run(self):
        """The exit status, and the messages."""
        with (
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()) as said,
        ):
            return cli.main(self.arguments), said.getvalue()

    def shown(self, advice):
        with as_flags(cli.parse(self.arguments).flags):
            return str(advice)

    def following(self, remedy):
        flags = self.flags
        for change in remedy.changes:
            if isinstance(change, Declare):
                flags = [flag for flag in flags if flag[0] not in _DECLARING]
            elif not hasattr(change, "keyword"):
                continue
            typed = [shlex.split(each) for each in re.split(r" (?=--)", self.shown(change))]
            flags = [flag for flag in flags if flag[0] not in {each[0] for each in typed}]
            flags += typed if change.verb == "pass" else []
        return Command(self.file, _retyped(self.formula, remedy), flags)


def _keywords(arguments):
    return eval(f"(lambda *_, **keywords: keywords){arguments}")


def _retyped(formula, remedy):
    for change in remedy.changes:
        if isinstance(change, ReplaceTerm):
            formula = re.sub(_TERM, lambda _, new=str(change): new, formula)
        elif isinstance(change, AddTerm):
            formula += (
                f" | {change.term}"
                if change.absorbed and "|" not in formula
                else f" + {change.term}"
            )
        elif isinstance(change, DropEffects):
            listed, _, effects = formula.replace(f" + C({change.name})", "").partition(" | ")
            kept = [name for name in effects.split(" + ") if name not in ("", change.name)]
            formula = f"{listed} | {' + '.join(kept)}" if kept else listed
    return formula


def random_call(seed, copies=(2, 6, 24)):
    """A call on a small random world, declared or not, and often with a newcomer's mistake."""
    rng = np.random.default_rng(seed)
    world = World(seed, copies=int(rng.choice(copies)))
    data, formula, options = world.data(world.assign(rng)), world.formula, world.options
    declared = dict(world.mechanism.declaration) if options.pop("assignment", None) else None
    names = {name: name for name in data}
    if rng.random() < 0.5:
        hidden, names = world.disguised(data)
        data, formula, options, declared = hidden.data, hidden.formula, hidden.options, None
    call = TypedCall(formula, data, options, declared)
    relation = options.pop("network", None)
    if world.settings.peers == "network":
        pairs = world.population.ties.tocoo()
        ties = pd.DataFrame({"source": pairs.row, "target": pairs.col})
        call = replace(call, network={"ties": ties, "direction": "out"})
    elif relation:
        x, y = relation.columns
        place = {"radius": relation.radius, "x": x, "y": y, "site": list(relation.site) or None}
        call = replace(call, nearby=place)
    return _with_own_names(_MISTAKES[rng.integers(len(_MISTAKES))](call, names))


def _with_own_names(call):
    formula = re.sub(r"pooled\((?![^)]*treatment=)", "pooled(D, ", call.formula)
    formula, data = re.sub(r"\bD\b", "won", formula), call.data.rename(columns={"D": "won"})
    return replace(call, formula=formula, data=data)


def _without(call, *options):
    return replace(call, options={k: v for k, v in call.options.items() if k not in options})


def _absorbing(call, name):
    return replace(call, formula=f"{call.formula.partition(' | ')[0]} | {name}")


_MISTAKES = (
    lambda call, names: call,
    lambda call, names: _without(call, "time", "unit", "sizes"),
    lambda call, names: replace(call, formula=re.sub(_TERM, "peers(D)", call.formula)),
    lambda call, names: replace(call, options=call.options | {"vcov": "CR1"}),
    lambda call, names: replace(call, options=call.options | {"vcov": "HC1"}),
    lambda call, names: replace(call, options=call.options | {"cluster": names["id"]}),
    lambda call, names: replace(call, nearby=call.nearby and call.nearby | {"site": None}),
    lambda call, names: replace(call, formula=call.formula.partition(" | ")[0]),
    lambda call, names: _absorbing(call, names["household"]),
    lambda call, names: _absorbing(call, names["village"]),
)


def follow_every_remedy(call, folder):
    """Type in each remedy that a call shows, assert that it works, and return them all."""
    messages = [message for message in call.run()[1] if message.remedies]
    command = call.command(folder) if messages else None
    said = command.run()[1] if command else ""
    for message in messages:
        for remedy in message.remedies:
            assert str(remedy) in str(message)
            result, again = call.following(remedy).run()
            assert result is not None, f"{message} -> {again[-1]}"
            for later in again:
                assert str(later) != str(message)
                if remedy.cures and message.cause is not None:
                    assert later.cause != message.cause, f"{message} -> {later}"
            if command:
                assert command.shown(remedy) in said
                status, later = command.following(remedy).run()
                assert status == 0, f"{said} -> {later}"
    return [remedy for message in messages for remedy in message.remedies]
