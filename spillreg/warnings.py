"""The classes of warning, by which warnings can be filtered.

Every warning that spillreg gives is a `SpillregWarning`. The checks of a fit, which look for what
could make a spillover appear where there is none, use its subclasses. They only warn: no estimate
depends on them.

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
