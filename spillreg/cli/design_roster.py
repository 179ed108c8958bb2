"""`spillreg design` on a roster: form clusters, simulate the experiment, and draw the treatment."""

from __future__ import annotations

import argparse
import io
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import spillreg
from spillreg import design
from spillreg.cli import columns, fit, fit_flags
from spillreg.core.errors import OptionError, listing

if TYPE_CHECKING:
    from spillreg import Declaration
    from spillreg.data.source import Source

_PICTURES = (".png", ".pdf", ".svg", ".jpg")
#: The column of the saturations that the command draws.
_LEVEL = "level"


def add_flags(parser: argparse.ArgumentParser) -> None:
    """All the flags that only a simulation takes, and --group."""
    add = parser.add_argument_group("simulating the experiment on a --roster").add_argument
    add("--formula", help="as in 'before ~ lim(D) + age' (default: '~ lim(D)')")
    add("--count", type=int, nargs="+", metavar="N", help="form N clusters; several are compared")
    add(
        "--coefficient",
        action="append",
        metavar="NAME=VALUE",
        help="a true effect, such as peer_share=0.2, instead of one --effect for all",
    )
    add("--correlated", action="append", metavar="COLUMN", help="within which --icc holds")
    add("--draws", type=int, default=500, help="simulated experiments (default: 500)")
    add("--seed", type=int, help="of the clusters, the simulation and the draw; needed by --out")
    add("--plot", metavar="PATH", help=f"draw the designs in a new {', '.join(_PICTURES)} file")
    add("--out", metavar="PATH", help="draw the treatment, and write it to a new .csv file")
    fit_flags.add_model_flags(parser, saturations=False)


def saturation_levels(given: argparse.Namespace) -> list[float]:
    """The shares after --saturations. There are none if it names a column."""
    try:
        return [float(text) for text in ",".join(given.saturations or ()).split(",") if text]
    except ValueError:
        return []


def run(given: argparse.Namespace) -> int:
    from spillreg.cli import assignment_file
    from spillreg.report.figures import canvas

    _require_consistent(given)
    out = _new_file(given.out, "--out", (".csv",))
    picture = _new_file(given.plot, "--plot", _PICTURES)
    levels = saturation_levels(given)
    saturations = _LEVEL if levels else given.saturations and given.saturations[0]
    given = argparse.Namespace(**vars(given) | {"file": given.roster, "saturations": saturations})
    read, options = fit.read(given)
    declared, network = options.pop("assignment"), options["network"]

    def prepare(named: Source) -> tuple[Source, dict[int | None, Declaration], dict[Path, bytes]]:
        roster, plans = _designs(given, named, declared, network)
        if levels:
            roster, plans = _first_stages(given, roster, plans, levels)
        if not out:
            return roster, plans, {}
        (plan,) = plans.values()
        return roster, plans, {out: assignment_file.content(given, roster, plan, network)}

    roster, plans, files = columns.in_any_case(prepare, read, given.formula or "")
    alone = next(iter(plans.values()))
    options |= {name: getattr(given, name) for name in ("sd", "icc", "correlated", "draws")}
    options |= {"alpha": given.alpha, "power": given.power, "seed": given.seed or 0}
    options |= {"assignment": plans if len(plans) > 1 else alone, "effect": _effect(given)}
    result = fit.call(design.evaluate, given.formula or _formula(alone), roster, options)
    if picture:
        canvas.save(result.plot(), stream := io.BytesIO(), picture.suffix[1:].lower())
        files[picture] = stream.getvalue()
    print(result)
    for target, content in files.items():
        _create(target, content)
    return 0


def _require_consistent(given: argparse.Namespace) -> None:
    if not given.roster or (given.size, given.groups, given.max_share) != (None, None, None):
        raise OptionError(
            "To simulate an experiment, give --roster, and none of --size, --groups and "
            "--max-share, which are for the formulas of equal groups."
        )
    levels = saturation_levels(given)
    if len(given.saturations or ()) > 1 and not levels:
        raise OptionError("--saturations takes shares, such as 0 0.25 0.75, or one column.")
    if levels and (given.share or given.p):
        raise OptionError("The --saturations say how many are treated. Leave out --share and --p.")
    if not (given.share or given.p or given.saturations or given.random_groups or given.randomized):
        raise OptionError("Say how many are to be treated, as in --share 0.5 or --p 0.5.")
    if given.count and (given.drawn_clusters or not (given.ties or given.radius is not None)):
        raise OptionError(
            "--count forms clusters that keep peers together, so it needs --ties or --radius. For "
            "clusters that the roster has, give --clusters instead."
        )
    needs = {
        "--seed, so that the draw can be repeated": given.seed is None,
        "--unit, the ids by which the draw can be merged": not given.unit,
        "at most one number after --count": len(given.count or ()) > 1,
    }
    if given.out and (lacking := [need for need, lacks in needs.items() if lacks]):
        raise OptionError(
            f"--out writes the draw of one design. It needs {'; and '.join(lacking)}."
        )


def _designs(
    given: argparse.Namespace, roster: Source, plan: Declaration, network: Any
) -> tuple[Source, dict[int | None, Declaration]]:
    """The roster with a column for each count of clusters, and a declaration for each."""
    if not given.count:
        return roster, {None: plan}
    names = {count: f"cluster_{count}" for count in sorted(given.count)}
    if taken := [name for name in names.values() if name in roster]:
        raise OptionError(
            f"The roster has a column `{taken[0]}` already. To use it, give --clusters {taken[0]} "
            "instead of --count. Otherwise rename it."
        )
    shared = {"network": network, "seed": given.seed or 0, "unit": given.unit}
    formed = {name: design.clusters(roster, count=n, **shared) for n, name in names.items()}
    plans: dict[int | None, Declaration]
    plans = {count: replace(plan, clusters=(name,)) for count, name in names.items()}
    return roster.with_columns(formed), plans


def _first_stages(
    given: argparse.Namespace,
    roster: Source,
    plans: dict[int | None, Declaration],
    levels: list[float],
) -> tuple[Source, dict[int | None, Declaration]]:
    """The same, after each design's clusters or groups drew the saturations in equal shares."""
    from spillreg.design.numbers_treated import read_saturations

    shares = dict(zip(*read_saturations(levels, None), strict=True))
    staged: dict[int | None, Declaration] = {}
    for count, plan in plans.items():
        name = _LEVEL if len(plans) == 1 else f"{_LEVEL}_{count}"
        if name in roster:
            raise OptionError(
                f"The roster has a column `{name}` already. To use it, give --saturations {name} "
                "instead of the shares. Otherwise rename it."
            )
        clusters = plan.clusters or given.group or roster.default_group()
        first = spillreg.randomized(strata=plan.strata or None, clusters=clusters, share=shares)
        roster = roster.with_columns({name: first.assign(roster, seed=given.seed or 0)})
        staged[count] = replace(plan, saturations=name, share=name)
    return roster, staged


def _formula(plan: Declaration) -> str:
    """The default, which names the control if `assign` will draw several arms."""
    if not isinstance(plan.share, dict) or set(plan.share) <= {0, 1}:
        return "~ lim(D)"
    named = any(isinstance(arm, str) for arm in plan.share)
    return '~ lim(D, control="control")' if named else "~ lim(D, control=0)"


def _effect(given: argparse.Namespace) -> float | dict[str, float] | None:
    if not given.coefficient:
        return None if given.effect is None else float(given.effect)
    pairs = [argument.rpartition("=") for argument in given.coefficient]
    try:
        values = {name.strip(): float(value) for name, _, value in pairs}
    except ValueError:
        values = {}
    if given.effect is not None or "" in values or len(values) < len(pairs):
        raise OptionError(
            "Give --coefficient once for each effect, as in --coefficient D=0.3, or one --effect."
        )
    return values


def _new_file(path: str | None, flag: str, kinds: tuple[str, ...]) -> Path | None:
    """Refuse a bad target before any work is done."""
    if path is None:
        return None
    target = Path(path).expanduser()
    if target.exists() or target.is_symlink():
        raise OptionError(f"{path} exists, and this command replaces no file. Choose another name.")
    if target.suffix.lower() not in kinds or not target.parent.is_dir():
        raise OptionError(
            f"{flag} {path} must name a {listing(kinds)} file in a folder that exists."
        )
    return target


def _create(target: Path, content: bytes) -> None:
    """It fails if the file has appeared during the simulation, and leaves no part of a draw."""
    stream = target.open("xb")
    try:
        with stream:
            stream.write(content)
    except BaseException:
        target.unlink()
        raise
    print(f"Wrote {target}", file=sys.stderr)
