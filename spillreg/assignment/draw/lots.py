"""Random numbers that follow from a seed and some ids, and from nothing else.

They are SHA-256 hashes, so no release of numpy or pandas can change them. Users have registered
draws that were made with them: **nothing that this module returns may ever change.**
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from hashlib import sha256

import numpy as np

from spillreg.core.codes import FloatArray, IntArray, Named
from spillreg.core.errors import DataError


def uniforms(seed: int, purpose: str, ids: Iterable[str]) -> FloatArray:
    """For each id, the first 53 bits of the hash of "seed|purpose|id", as a fraction."""
    prefix = f"{seed}|{purpose}|"
    hashes = (sha256((prefix + each).encode("utf-8", "surrogatepass")).digest()[:8] for each in ids)
    return (np.frombuffer(b"".join(hashes), ">u8") >> np.uint64(11)) / 2.0**53


def spelled(value: object) -> str:
    """An id as text: 7, 7.0 and "7" are alike. `cautions` warns of "07" and "7.0"."""
    if isinstance(value, tuple):
        return "\t".join(map(spelled, value))
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else repr(float(value))
    return str(int(value) if isinstance(value, bool | np.bool_) else value)


def ids_of(column: Named, rows: IntArray) -> Sequence[str]:
    """The spelled ids of some rows, which all have one, and each another."""
    ids = list(map(spelled, column.levels.take(column.codes[rows]).tolist()))
    if len(set(ids)) < len(ids):
        raise DataError(f'`{column.name}` spells some id in two ways, as 7 and "7". Use one.')
    return ids
