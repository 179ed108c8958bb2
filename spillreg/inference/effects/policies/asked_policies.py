"""The policies that one call asks for, and their tables set under one another."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from pandas.api.types import is_list_like

from spillreg.core.codes import label
from spillreg.core.errors import OptionError


@dataclass(frozen=True)
class AskedPolicies:
    """Each policy's `p` and `treated`. `listed` names the one that was given as a list, if any."""

    policies: Sequence[tuple[Any, Any]]
    listed: str | None = None

    @classmethod
    def read(cls, p: Any, treated: Any) -> AskedPolicies:
        if _is_list(p):
            asked = cls([(each, treated) for each in p], "p")
        elif _is_list(treated):
            asked = cls([(p, each) for each in treated], "treated")
        else:
            return cls([(p, treated)])
        keys = asked.keys
        if not keys or None in keys or len(set(keys)) < len(keys):
            raise OptionError(
                f"A list in {asked.listed}= must name one policy or more, each of them once, as in "
                "policy([0.25, 0.5]). For the experiment as it was run, call policy() by itself."
            )
        return asked

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        return iter(self.policies)

    @property
    def keys(self) -> list[Hashable]:
        """What stands for each policy of a list in the table's index."""
        return [_key(p if self.listed == "p" else treated) for p, treated in self.policies]

    def stack(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        if self.listed is None:
            return tables[0]
        names = [self.listed, *tables[0].index.names[:-1], "effect"]
        return pd.concat(tables, keys=self.keys, names=names)

    def split(self, index: pd.Index) -> list[pd.Index]:
        """Each policy's part of the stacked table's index."""
        length = len(index) // len(self.policies)
        return [index[start : start + length] for start in range(0, len(index), length)]


def _is_list(given: Any) -> bool:
    return is_list_like(given) and not isinstance(given, Mapping)


def _key(given: Any) -> Hashable:
    if isinstance(given, Mapping):
        return ", ".join(f"{label(arm)}={label(amount)}" for arm, amount in given.items())
    if _is_list(given):
        raise OptionError("A list of policies cannot hold a list. With arms, give dicts by arm.")
    key: Hashable = given
    return key
