"""Matching ids across columns and files, where one has 12.0 and another "12"."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spillreg.core.codes import Codes, IntArray, from_integers, label


class Label(str):
    """An id's value label in Stata, SPSS or R, with the number that it stands for."""

    number: float

    @classmethod
    def of(cls, text: str, number: float) -> Label:
        made = cls(text)
        made.number = number
        return made


def unify(parts: Sequence[Codes]) -> list[Codes]:
    """The same columns, as codes into one list of ids. Some ids may occur in only one of them.

    Labelled ids are matched by number with a column of numbers, and otherwise by label, since
    two columns that were encoded apart give one label different numbers.
    """
    levels = [_plain(part.levels) for part in parts]
    labels = [_labels(part.levels) for part in parts]
    if any(labels) and any(
        len(each) and not labelled and _numbers(each) is not None
        for each, labelled in zip(levels, labels, strict=True)
    ):
        levels = [
            _plain(pd.Index([text.number for text in labelled]))
            if labelled and _numbers(each) is None
            else each
            for each, labelled in zip(levels, labels, strict=True)
        ]
    numbers = [_numbers(each) for each in levels]
    if all(each is not None for each in numbers):
        joined = from_integers(np.concatenate(numbers))  # type: ignore[arg-type]
    else:
        # If one column lost its leading zeros by being read as numbers, strip them from all.
        lost = any(each.dtype.kind == "i" and len(each) for each in levels)
        texts = [_unpadded(each.astype(str)) if lost else each.astype(str) for each in levels]
        joined = Codes(*pd.factorize(texts[0].append(texts[1:])))
        joined = Codes(joined.codes, _relabelled(joined.levels, labels))
    ends = np.cumsum([part.count for part in parts])
    places = np.split(joined.codes, ends[:-1])
    return [
        Codes(np.append(p, -1)[part.codes], joined.levels)
        for p, part in zip(places, parts, strict=True)
    ]


def as_text(levels: pd.Index) -> pd.Index:
    """Ids in one spelling, whatever type held them."""
    return _plain(levels).astype(str)


def mismatch(unknown: pd.Index, listed: pd.Index, known: pd.Index) -> str:
    """A message if the `unknown` ids seem misspelt (off by one, or padded); else empty.

    `listed` are all the ids in the ties, and `known` those in the data.
    """
    unknown, listed, known = _plain(unknown), _plain(listed), _plain(known)
    if all(ids.dtype.kind == "i" for ids in (unknown, listed, known)):
        shift = known.min() - listed.min()
        consecutive = len(known) == known.max() - known.min() + 1
        if consecutive and abs(shift) == 1 and known.max() - listed.max() == shift:
            return (
                f"The ties' ids run from {listed.min()} to {listed.max()}, and the data's from "
                f"{known.min()} to {known.max()}. If both number the same units, every tie is off "
                f"by one: add {shift} to the ties' ids."
            )
        return ""
    bare = unknown.astype(str).str.lstrip("0")
    if len(twins := unknown[bare.isin(known.astype(str).str.lstrip("0")) & (bare != "")]):
        return (
            f"The id {twins[0]} in the ties matches an id in the data but for leading zeros. If "
            "they are the same unit, spell it the same way in both."
        )
    return ""


def _labels(levels: pd.Index) -> list[Label]:
    return list(levels) if len(levels) and isinstance(levels[0], Label) else []


def _relabelled(texts: pd.Index, labels: Sequence[list[Label]]) -> pd.Index:
    """The joined ids with their numbers, if every id has one, and it is the same in each column."""
    pairs = {(each.strip(), each.number) for part in labels for each in part}
    numbers = dict(pairs)
    if not len(texts) == len(pairs) == len(set(numbers.values())) or set(texts) != set(numbers):
        return texts
    return pd.Index([Label.of(text, numbers[text]) for text in texts], dtype=object)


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
