"""How well the groups fill the cells."""

from __future__ import annotations

import pandas as pd

from spillreg.core.codes import FloatArray


def observed_cells(cells: pd.DataFrame, groups: int, units: int) -> pd.DataFrame:
    pi, reach = cells["units"].to_numpy() / units, cells["groups"].to_numpy() / groups
    return fill_table(cells.index, pi, reach, groups, units).assign(**cells[["units", "groups"]])


def fill_table(
    index: pd.Index, pi: FloatArray, reach: FloatArray, groups: int, units: int
) -> pd.DataFrame:
    """`reach` is the probability that a group has a unit in the cell."""
    values = {"probability": pi, "units": units * pi, "groups": groups * reach}
    return pd.DataFrame(values | {"chance_empty": (1 - reach) ** groups}, index=index)
