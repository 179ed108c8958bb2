"""Stata files, and what becomes of their value labels."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from spillreg.data.source import LABELS


def read(file: Path, use_labels: bool) -> pd.DataFrame:
    """A column of 0s and 1s stays numeric, with its labels in `attrs`, so it can be a treatment.

    Any other column becomes categorical if each value has its own label. One with unlabelled
    values (an age with 99 labelled "unknown"), or two ids under one name, keeps its numbers.
    """
    with StataReader(file, convert_categoricals=False) as reader:
        frame = reader.read()
        sets = reader.value_labels() if use_labels else {}
        # pandas has no public way to say which set of labels belongs to which column.
        set_of = dict(zip(frame.columns, reader._lbllist, strict=True))
    binary = {}
    for name in frame.columns:
        labels = {int(code): text for code, text in sets.get(set_of[name], {}).items()}
        if not labels or frame[name].dtype.kind not in "iuf":
            continue
        values = np.unique(frame[name].dropna())
        texts = [labels.get(value) for value in values.tolist()]
        if np.isin(values, (0, 1)).all():
            binary[name] = {code: labels[code] for code in (0, 1) if code in labels}
        elif None not in texts and len(set(texts)) == len(texts):
            codes = pd.Index(values).get_indexer(frame[name])
            frame[name] = pd.Categorical.from_codes(codes, texts, ordered=True)
    if binary:
        frame.attrs[LABELS] = binary
    return frame
