"""The classes of warning, each of which is a `SpillregWarning` and can be filtered alone.

Examples
--------
>>> import warnings
>>> from spillreg.warnings import AttritionWarning
>>> with warnings.catch_warnings():
...     warnings.simplefilter("ignore", AttritionWarning)
"""

from spillreg.core.errors import (
    AssignmentWarning,
    AttritionWarning,
    DegreesOfFreedomWarning,
    ExclusionBiasWarning,
    HeterogeneityWarning,
    LostTiesWarning,
    PanelWarning,
    RosterWarning,
    SpillregWarning,
)

__all__ = [
    "AssignmentWarning",
    "AttritionWarning",
    "DegreesOfFreedomWarning",
    "ExclusionBiasWarning",
    "HeterogeneityWarning",
    "LostTiesWarning",
    "PanelWarning",
    "RosterWarning",
    "SpillregWarning",
]
