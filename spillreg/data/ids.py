"""Matching ids across columns and files, where one has 12.0 and another "12"."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spillreg.core.codes import Codes, IntArray, from_integers, label


def unify(parts: Sequence[Codes]) -> list[Codes]:
    """The same columns, as codes into one list of ids. Some ids may occur in only one of them."""
    levels = [_plain(part.levels) for part in parts]
    numbers = [_numbers(each) for each in levels]
    if all(each is not None for each in numbers):
        joined = from_integers(np.concatenate(numbers))  # type: ignore[arg-type]
    else:
        # Where one side lost its leading zeros by being numbers, the others give theirs up too.
        lost = any(each.dtype.kind == "i" and len(each) for each in levels)
        texts = [_unpadded(each.astype(str)) if lost else each.astype(str) for each in levels]
        joined = Codes(*pd.factorize(texts[0].append(texts[1:])))
    ends = np.cumsum([part.count for part in parts])
    places = np.split(joined.codes, ends[:-1])
    return [
        Codes(np.append(p, -1)[part.codes], joined.levels)
        for p, part in zip(places, parts, strict=True)
    ]


def _plain(levels: pd.Index) -> pd.Index:
    """As integers if they are whole numbers, and otherwise as text without a final ".0"."""
    levels = pd.Index(np.asarray(levels)).infer_objects()
    if (
        levels.dtype.kind in "biuf"
        and not (np.asarray(levels) % 1).any()
        and not (levels >= 2**63).any()
    ):
        return levels.astype(np.int64)
    texts = levels if pd.api.types.is_string_dtype(levels) else pd.Index(list(map(label, levels)))
    return texts.str.strip().str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)


def _numbers(levels: pd.Index) -> IntArray | None:
    """The ids as integers, if they all are, and are not padded with zeros."""
    if levels.dtype.kind == "i" or levels.str.fullmatch(r"0|-?[1-9]\d{0,17}").all():
        return np.asarray(levels.astype(np.int64))
    return None


def _unpadded(texts: pd.Index) -> pd.Index:
    """Without leading zeros, unless those tell ids apart."""
    short = texts.str.replace(r"^0+(\d+)$", r"\1", regex=True)
    return short if short.nunique() == texts.nunique() else texts
