"""Covariates and outcomes in words, from the names that a formula gives them."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from spillreg.exposure.rules.vocabulary import relabel, series
from spillreg.formula.terms.peer_summaries import NAMES as SUMMARY_NAMES

#: How a function of one variable reads.
_FUNCTIONS = {
    **dict.fromkeys(("C", "I", "Q"), "{}"),
    "center": "{} (centered)",
    "scale": "{} (standardized)",
    "standardize": "{} (standardized)",
    "log": "log {}",
    "log1p": "log (1 + {})",
    "sqrt": "square root of {}",
    "lag": "lagged {}",
    "peer_mean": "Peers' mean {}",
    "peer_sum": "Peers' total {}",
    "poly": "polynomial in {}",
    "bs": "spline in {}",
    "cr": "spline in {}",
    "cc": "spline in {}",
}
#: The words of a coefficient's name that are the package's own, whatever the data call a column.
_SYMBOLS = frozenset({"S", "P", "n", "h", "T", "peers", "spill", "cell"})
_LEVEL = re.compile(r"(.+?[\w)`]|\w)\[(?:T\.)?([^\[\]]*)\]", re.DOTALL)
#: As pyfixest's `i(region)` names one: `region::north`.
_FIXEST_LEVEL = re.compile(r"([\w.]+)::(.+)", re.DOTALL)


class PeerSummary(NamedTuple):
    """A call of `peer_mean` or `peer_sum`."""

    text: str
    skips_missing: bool


def peer_summaries(code: str) -> list[PeerSummary]:
    """Those anywhere in a factor's code."""
    found = []
    for node in ast.walk(_syntax(code)):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in SUMMARY_NAMES:
            given = {each.arg: getattr(each.value, "value", None) for each in node.keywords}
            found.append(PeerSummary(ast.unparse(node), given.get("missing") == "skip"))
    return found


def _is_peer_summary(code: str) -> bool:
    return code.partition("(")[0] in SUMMARY_NAMES and "(" in code


def _syntax(code: str) -> ast.expr:
    """A quoted column becomes a string, which reads as its name. So does what is no code."""
    try:
        return ast.parse(re.sub("`([^`]+)`", lambda name: repr(name[1]), code), mode="eval").body
    except (SyntaxError, ValueError):
        return ast.Constant(code)


def factors(name: str) -> list[str]:
    """The factors of an interaction: a name cut at the single colons outside any brackets."""
    parts, depth = [""], 0
    for piece in re.findall("::|.", name, re.DOTALL):
        depth += (piece in "([{") - (piece in ")]}")
        parts[-1:] = [parts[-1], ""] if piece == ":" and not depth else [parts[-1] + piece]
    return parts


def category(name: str) -> str:
    """The column that a coefficient indicates a level of: region for `C(region)[T.north]`."""
    match = len(factors(name)) == 1 and _level(name)
    return re.sub(r"^C\(([^,()]+)(,.*)?\)$", r"\1", match[1]).strip("`") if match else ""


def levels_in(name: str) -> list[str]:
    """The levels that a coefficient indicates: north for `D:C(region)[T.north]`."""
    return [match[2] for match in map(_level, factors(name)) if match]


def _level(name: str) -> re.Match[str] | None:
    return _LEVEL.fullmatch(name) or _FIXEST_LEVEL.fullmatch(name)


def variable(name: str, labels: Mapping[str, str]) -> str:
    """Such as "region: north" for `C(region)[T.north]`, or "age × male" for `age:male`."""
    if name in labels:
        return labels[name]
    if len(parts := factors(name)) > 1:
        return " × ".join(variable(part, labels) for part in parts)
    if name in ("Intercept", "const"):
        return "Constant"
    if match := _level(name):
        factor, level = match.groups()
        if _is_peer_summary(factor):
            return f"{variable(factor, labels)} ({kind_name(level, labels)})"
        shown = {"True": "yes", "False": "no"}.get(level) or re.sub(r"^(-?\d+)\.0$", r"\1", level)
        return f"{variable(factor, labels)}: {labels.get(level, shown)}"
    try:
        return _expression(ast.parse(name, mode="eval").body, labels) or relabel(name, labels)
    except (SyntaxError, ValueError):
        return _with_backticks(name, labels)


def _with_backticks(name: str, labels: Mapping[str, str]) -> str:
    """Python cannot parse a quoted column, so each gets a plain name that is labelled with it."""
    quoted = {f"quoted{k}": text for k, text in enumerate(re.findall("`([^`]+)`", name))}
    if not quoted:
        return relabel(name, labels)
    for key, text in quoted.items():
        name = name.replace(f"`{text}`", key)
    return variable(name, {**labels, **{k: labels.get(text, text) for k, text in quoted.items()}})


def _expression(node: ast.expr, labels: Mapping[str, str]) -> str:
    """The words for some code, or nothing if it has none."""

    def inner(node: ast.expr) -> str:
        return _expression(node, labels) or relabel(ast.unparse(node), labels)

    def component(node: ast.expr) -> str:
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            return f"{inner(node.operand)} (reversed)"
        return inner(node)

    match node:
        case ast.Name(id=text) | ast.Constant(value=str(text)):
            return labels.get(text, text)
        case ast.BinOp(ast.Name() as base, ast.Pow(), ast.Constant(value=2 | 3 as power)):
            return f"{inner(base)} {'squared' if power == 2 else 'cubed'}"
        case ast.Call(ast.Attribute(ast.Name() as column, "isna" | "isnull"), []):
            return f"{inner(column)} is missing"
        case ast.Call(ast.Name(id="index"), [_, *_] as components):
            return f"index of {series(map(component, components))}"
        case ast.Compare(left, [ast.Eq()], [right]):
            return f"{inner(left)} = {inner(right)}"
        case ast.Call(
            ast.Name(id=function) | ast.Attribute(ast.Name("np"), function), [first, *rest]
        ):
            if function not in _FUNCTIONS:
                return ""
            argument = inner(first)
            if isinstance(first, ast.BinOp) and function not in ("C", "I"):
                argument = f"({argument})"
            words = _FUNCTIONS[function].format(argument)
            given = {keyword.arg: keyword.value for keyword in node.keywords}
            if function == "lag" and (steps := [*rest, *given.values()]):
                return f"{argument}, lagged {inner(steps[0])} periods"
            return words + (f", weighted by {inner(given['weight'])}" if "weight" in given else "")
    return ""


def kind_name(name: str, labels: Mapping[str, str]) -> str:
    """A kind of peer, of which only the name is kept: `male=1`, `<=3`, `3-6` or `>6`."""
    if name in labels:
        return labels[name]
    if ring := re.fullmatch(r"(<=|>|[\d.]+-)([\d.]+)", name):
        start = {"<=": "up to", ">": "over"}.get(ring[1]) or f"over {ring[1][:-1]}, up to"
        return f"distance {start} {ring[2]}"
    return relabel(name.replace("=", " = ").replace(",", ", "), labels)


#: The most saturations or ranges that a sentence lists.
MOST_LISTED = 6
#: In words where the symbol would be one that a Windows console cannot print.
_RELATIONS = {
    ast.Eq: "=",
    ast.NotEq: "other than",
    ast.Lt: "<",
    ast.LtE: "at most",
    ast.Gt: ">",
    ast.GtE: "at least",
}
_MIRRORED = {ast.Lt: ast.Gt, ast.LtE: ast.GtE, ast.Gt: ast.Lt, ast.GtE: ast.LtE}


def name(text: str, labels: Mapping[str, str]) -> str:
    """A column, a factor or an interaction."""
    words = variable(text, labels)
    is_ours = text not in labels and _is_peer_summary(text)
    return f"the {words[0].lower()}{words[1:]}" if is_ours else words


def names(texts: Iterable[str], labels: Mapping[str, str]) -> str:
    """Such as "age, male and grade"."""
    return series(dict.fromkeys(name(text, labels) for text in texts))


def condition(code: str, labels: Mapping[str, str]) -> str:
    """Such as "age at least 12 and sex = f". It is empty if the code would not read as words."""

    def read(node: ast.expr, is_nested: bool = False) -> str:
        match node:
            case ast.Compare(left, relations, others) if all(
                type(relation) in _RELATIONS for relation in relations
            ):
                parts_of_chain = map(compared, [left, *others], relations, others)
                text = " and ".join(parts_of_chain)
                return f"({text})" if is_nested and len(others) > 1 else text
            case ast.BoolOp(operator, parts):
                joiner = " and " if isinstance(operator, ast.And) else " or "
                text = joiner.join(read(part, is_nested=True) for part in parts)
                return f"({text})" if is_nested else text
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as operator, right):
                logical = ast.And() if isinstance(operator, ast.BitAnd) else ast.Or()
                return read(ast.BoolOp(logical, [left, right]), is_nested)
        return value(node)

    def compared(left: ast.expr, relation: ast.cmpop, right: ast.expr) -> str:
        """With the column first."""
        kind = type(relation)
        if isinstance(right, ast.Name) and not isinstance(left, ast.Name):
            left, kind, right = right, _MIRRORED.get(kind, kind), left
        return f"{value(left)} {_RELATIONS[kind]} {value(right)}"

    def value(node: ast.expr) -> str:
        match node:
            case ast.Name(id=text) | ast.Constant(value=str(text)):
                return labels.get(text, text)
            case ast.Constant() | ast.UnaryOp(ast.USub(), ast.Constant()):
                return ast.unparse(node)
        raise ValueError(ast.unparse(node))

    try:
        return read(ast.parse(code.strip(), mode="eval").body)
    except (SyntaxError, ValueError):
        return ""


def identifier(columns: Iterable[str], labels: Mapping[str, str]) -> str:
    """The columns that together identify a set of rows, such as "school × grade"."""
    return " × ".join(labels.get(column, column) for column in columns)


def inner_labels(labels: Mapping[str, str], treatments: set[str]) -> dict[str, str]:
    """The labels that apply inside a name, where a number or a symbol of ours is no column."""
    return {
        name: text
        for name, text in labels.items()
        if (name in treatments or name not in _SYMBOLS) and not re.fullmatch(r"[\d.]+", name)
    }


def coded(name: str, labels: Mapping[str, str], inner: Mapping[str, str]) -> str:
    """Such as `spill[Transfer=0,S=1]:Boy`."""
    parts = (labels.get(part) or relabel(part, inner) for part in factors(name))
    return labels.get(name) or ":".join(parts)
