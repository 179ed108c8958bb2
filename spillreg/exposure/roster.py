"""Every row of the data, and who is whose peer, before any row leaves a regression."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spillreg.core.codes import Codes, Named
from spillreg.data.source import Source
from spillreg.exposure.groups import Groups
from spillreg.exposure.peers import Peers


@dataclass(frozen=True, eq=False)
class Roster:
    """Without a `group`, nobody has a peer."""

    source: Source
    peers: Peers
    group: Named | None

    def __len__(self) -> int:
        return len(self.source)

    @property
    def has_peers(self) -> bool:
        return self.group is not None

    @classmethod
    def of(cls, source: Source, group: tuple[str, ...]) -> Roster:
        ids = source.ids(group) if group else None
        alone = ids or Codes(np.arange(len(source)), pd.RangeIndex(len(source)))
        return cls(source, Groups(alone), ids)
