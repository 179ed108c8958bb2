"""Direct and spillover effects in randomized experiments, with R-style formulas.

The methods are those of Vazquez-Bare, "Identification and Estimation of Spillover Effects in
Randomized Experiments". The public interface is what `__all__` lists here, in `spillreg.design`
and in `spillreg.datasets`.
"""

from spillreg import datasets, design
from spillreg.comparison import Comparison, compare, decompose
from spillreg.data.files import read
from spillreg.errors import (
    DataError,
    FormulaError,
    IdentificationError,
    OptionError,
    SpillregError,
    SpillregWarning,
)
from spillreg.fitting import fit, model_matrix
from spillreg.inference.bootstrap import Bootstrap
from spillreg.inference.decomposition import Decomposition
from spillreg.inference.randomization import RandomizationTest
from spillreg.inference.structural import reduced_form
from spillreg.inference.wald import WaldTest
from spillreg.results import Fit

__version__ = "0.1.0"

__all__ = [
    "Bootstrap",
    "Comparison",
    "DataError",
    "Decomposition",
    "Fit",
    "FormulaError",
    "IdentificationError",
    "OptionError",
    "RandomizationTest",
    "SpillregError",
    "SpillregWarning",
    "WaldTest",
    "compare",
    "datasets",
    "decompose",
    "design",
    "fit",
    "model_matrix",
    "read",
    "reduced_form",
]
