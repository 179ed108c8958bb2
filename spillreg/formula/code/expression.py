"""The Python code inside a formula, with column names in backticks."""

from __future__ import annotations

import ast
import keyword
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from spillreg.core import limits
from spillreg.core.errors import FormulaError, SpillregError


@dataclass(frozen=True, eq=False)
class Expression:
    """A syntax tree whose names may be any text, so that every column can be one."""

    tree: ast.expr

    @classmethod
    def typed(cls, text: str) -> Expression:
        """Parse a user's text, and refuse what Python would read otherwise than it was meant."""
        expression = cls.parse(text)
        for node in ast.walk(expression.tree):
            if isinstance(node, ast.Compare):
                _refuse_loose_bitwise(node, text)
        return expression

    @classmethod
    def parse(cls, text: str) -> Expression:
        code, quoted = _unquote(text.strip())
        try:
            tree = ast.parse(code, mode="eval").body
        except (RecursionError, MemoryError):
            _require_shallow(10**15)
        except SyntaxError as error:
            raise FormulaError(
                f"`{text}` is not valid Python: {error.msg}. Compare with ==, and put a column's "
                "name in backticks if it has spaces or is a Python keyword."
            ) from None
        _require_shallow(_depth(tree))
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = quoted.get(node.id, node.id)
        return cls(tree)

    @classmethod
    def of_name(cls, name: str) -> Expression:
        return cls(ast.Name(name, ast.Load()))

    @cached_property
    def text(self) -> str:
        """The expression in a standard spelling, which parses back to it."""
        tree = self.copy()
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and not _is_plain(node.id):
                node.id = f"`{node.id}`"
        return ast.unparse(tree)

    @property
    def name(self) -> str | None:
        """The name, if the expression is one and nothing more."""
        return self.tree.id if isinstance(self.tree, ast.Name) else None

    @property
    def label(self) -> str:
        return self.name or self.text

    @property
    def names(self) -> list[str]:
        """The names that the expression takes from outside itself."""
        nodes = list(ast.walk(self.tree))
        bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
        bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        found = (node.id for node in nodes if isinstance(node, ast.Name))
        return list(dict.fromkeys(name for name in found if name not in bound))

    def copy(self) -> ast.expr:
        """A tree that may be rewritten. Pickling needs fewer levels of recursion than deepcopy."""
        return pickle.loads(pickle.dumps(self.tree))

    def run(self, tree: ast.expr, names: dict[str, Any]) -> Any:
        """Evaluate the expression's tree, or one rewritten from it."""
        try:
            code = compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")
            return eval(code, names)
        except SpillregError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise FormulaError(f"`{self.text}` cannot be evaluated: {cause}") from error

    def as_column(self) -> Expression:
        """Where a column is expected, "age" means age."""
        if isinstance(self.tree, ast.Constant) and isinstance(self.tree.value, str):
            return Expression.of_name(self.tree.value)
        return self

    def as_columns(self) -> list[Expression]:
        """A column, or a list of them."""
        items = self.tree.elts if isinstance(self.tree, ast.List | ast.Tuple) else [self.tree]
        return [Expression(item).as_column() for item in items]

    def only_argument_of(self, function: str) -> Expression | None:
        """x, if the expression is function(x)."""
        tree = self.tree
        if called(tree) == function and isinstance(tree, ast.Call):
            return Expression(tree.args[0]) if len(tree.args) == 1 and not tree.keywords else None
        return None


def as_function(
    expression: Expression,
    parameters: tuple[str, ...],
    look_up: Callable[[str], Any] | None = None,
) -> Callable[..., Any]:
    """An expression as a function of `parameters`. `look_up` supplies its other names."""
    free = [name for name in expression.names if name not in parameters]
    names = {name: look_up(name) for name in free} if look_up else {}
    tree = expression.copy()
    return lambda *values: expression.run(tree, names | dict(zip(parameters, values, strict=True)))


def called(node: ast.AST) -> str | None:
    """The function's name, if the node is a call of a plain name."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _depth(tree: ast.AST) -> int:
    """How many expressions lie inside one another, counted without recursion."""
    depth, level = 0, [tree]
    while level := [child for node in level for child in ast.iter_child_nodes(node)]:
        depth += any(isinstance(child, ast.expr) for child in level)
    return depth


def _require_shallow(depth: int) -> None:
    remedy = "Compute a long sum as a column first, as with data[names].sum(axis=1)."
    limits.require(depth, limits.DEPTH, "The code nests {} operations", remedy, FormulaError)


def _is_plain(name: str) -> bool:
    return name.isidentifier() and not keyword.iskeyword(name)


def _unquote(text: str) -> tuple[str, dict[str, str]]:
    """Python code with a placeholder for each name in backticks, and the names they stand for."""
    code: list[str] = []
    quoted: dict[str, str] = {}
    position = 0
    while position < len(text):
        char, end = text[position], position
        if char in "`'\"":
            end += 1
            while end < len(text) and text[end] != char:
                end += 2 if text[end] == "\\" and char != "`" else 1
        if char == "`" and end < len(text):
            code.append(f"_quoted_{len(quoted)}_")
            quoted[code[-1]] = text[position + 1 : end]
        else:
            code.append(text[position : end + 1].replace("\n", " "))
        position = end + 1
    return "".join(code), quoted


def _refuse_loose_bitwise(node: ast.Compare, text: str) -> None:
    """Python reads `x > 0 & z` as `x > (0 & z)`, which nobody means."""
    for side in (node.left, *node.comparators):
        if isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr):
            at_an_end = side is node.left or side is node.comparators[-1]
            bracketed = node.col_offset < side.col_offset and (
                (side.end_col_offset or 0) < (node.end_col_offset or 0)
            )
            if not (at_an_end and bracketed):
                raise FormulaError(
                    f"In `{text}`, & and | bind before the comparison does: Python reads x > 0 & z "
                    "as x > (0 & z). Write `and` or `or`, or put each comparison in parentheses."
                )
