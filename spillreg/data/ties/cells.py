"""A column of who is named, whose cells may each list several ids."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from spillreg.core.codes import Codes, Rows, label
from spillreg.core.errors import DataError, warn
from spillreg.core.spelling import option
from spillreg.data.ids import as_text
from spillreg.data.ties import names
from spillreg.data.ties.evidence import Values, ValuesByColumn
from spillreg.data.variable import Variable

_SEPARATORS = (",", ";", "|", "/", "\n", " ")
#: A list as Python, JSON or R writes it.
_BRACKETS = r"^(?:c?\(|\[|\{)(.*)[\])}]$"
_EMPTY = ("", "NA", "nan", "None", "NULL", "null", "integer(0)", "numeric(0)", "character(0)")
#: R writes consecutive integers as a run, such as 3:5.
_RUN = re.compile(r"(\d+):(\d+)")
_LONGEST_RUN = 1000
_GROUPED = r"\d{1,3}(?:[, ]\d{3})+"


def read_named(values: ValuesByColumn, source: str, target: str) -> tuple[Codes, Rows]:
    """The ids in the target column and, if its cells are lists, the row that each is from."""
    lists = _split(values[target], values[source]) if values[target].codes.count else None
    if lists is None:
        column = values.table.column(target)
        if column.values.dtype != object or not column.values.map(_is_list).any():
            found = column.ids(categories=False)
            _warn_of_joined_ids(target, found, values[source])
            return found, None
        lists = column.values.map(lambda cell: list(cell) if _is_list(cell) else cell)
    each = lists.explode()
    ids = each.reset_index(drop=True).map(label, na_action="ignore")
    return Variable(target, ids.mask(ids.isin(_EMPTY))).ids(categories=False), each.index.to_numpy()


def _is_list(cell: object) -> bool:
    """A tuple is not, since it may be an id in two parts."""
    return isinstance(cell, list | set | frozenset | np.ndarray)


def _split(target: Values, source: Values) -> pd.Series | None:
    """Each row's list of ids; or None if the cells are single ids, which may have spaces."""
    levels = target.codes.levels
    if levels.dtype.kind in "biuf" or not levels.astype(str).str.contains(r"[,;|/\s\[({]").any():
        return None
    cells = target.texts
    if source.texts.str.contains(_BRACKETS.replace("(.*)", ".*")).any():
        return None
    marks = [mark for mark in _SEPARATORS if not source.texts.str.contains(mark, regex=False).any()]
    inner = cells.where(~cells.isin(["N/A", "n/a"]), "").str.replace(_BRACKETS, r"\1", regex=True)
    # numpy writes its numbers with their type, and whole floats with a final point.
    inner = inner.str.replace(r"np\.\w+\(([^()]*)\)", r"\1", regex=True)
    if source.numbers is not None:
        inner = inner.str.replace(r"(\d)\.(\s|$)", r"\1\2", regex=True)
        if cells.str.startswith("c(").any():
            inner = inner.map(_written_out)
    splitter = re.compile("|".join(map(re.escape, marks)) or "$^")
    lists = [
        [piece.strip("'\" \r") for piece in splitter.split(cell) if piece.strip()] for cell in inner
    ]
    several = [len(pieces) > 1 for pieces in lists]
    bracketed = cells.str.match(r"c\(|\[|\(|\{").any()
    if not (any(several) or bracketed):
        return None
    pieces = as_text(pd.Index([p for each in lists if len(each) > 1 or bracketed for p in each]))
    if not bracketed and not _are_lists(target.name, cells[several], pieces, source):
        return None
    return pd.Series([*lists, []], dtype=object).take(target.codes.codes).reset_index(drop=True)


def _written_out(cell: str) -> str:
    """A run of R's as a list, and any other cell as it is."""
    if not (run := _RUN.fullmatch(cell)):
        return cell
    low, high = sorted(map(int, run.groups()))
    return ",".join(map(str, range(low, high + 1))) if high - low < _LONGEST_RUN else cell


def _are_lists(name: str, cells: pd.Index, pieces: pd.Index, source: Values) -> bool:
    """Whether cells that have a separator are lists, going by whether their pieces are ids."""
    if cells.str.fullmatch(r"-?\d+,0+").all():
        return False  # Whole numbers, with a decimal comma.
    known = pieces.isin(source.texts).mean()
    if cells.str.fullmatch(_GROUPED).all():
        joined = cells.str.replace("[, ]", "", regex=True).isin(source.texts).mean()
        if min(known, joined) > 0 and max(known, joined) < 2 * min(known, joined):
            raise DataError(
                f'`{name}` has cells such as "{cells[0]}", which may be one id with a thousands '
                'separator or a list of ids. Write ids without separators, and lists with ";".'
            )
        if known or joined:
            return bool(known > joined)
    forms = {names.pattern(text) for text in source.texts[:1000] if re.search(r"\d", text)}
    alike = np.mean([names.pattern(piece.lstrip("-")) in forms for piece in pieces[:1000]])
    return bool(known >= 0.3 or alike >= 0.8)


def _warn_of_joined_ids(name: str, found: Codes, source: Values) -> None:
    """A list such as "101,102" that an earlier reader took for a number cannot be told from one."""
    numbers = source.numbers
    if numbers is None or (numbers % 1).any():
        return
    if found.levels.dtype.kind not in "iuf":
        texts = found.levels.astype(str)
        for cell in texts[texts.str.fullmatch(r"\d+(?: ?[-+&:._] ?\d+)+")][:20]:
            if pd.Index(re.findall(r"\d+", cell)).isin(source.texts).all():
                warn(
                    f'`{name}` has cells such as "{cell}", which look like several ids but are '
                    'read as one. Write each id out, with ";" between them.'
                )
                break
        return
    named = found.levels.to_numpy(float)
    joined = (named % 1 > 0) & np.isin(np.floor(named), numbers)
    if numbers.max() < 1000:
        large = (named > 10 * numbers.max()) & (named % 1000 >= 100)
        joined |= large & np.isin(named % 1000, numbers) & ~np.isin(named % 1000, (888, 999))
    if joined.any():
        warn(
            f"`{name}` has ids such as {label(named[joined][0])}, which look like a list that was "
            "read as one number. Give the path of the text file, or read it with "
            f"{option('text', name)}."
        )
