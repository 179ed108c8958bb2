"""Direct and spillover effects in randomized experiments, with R-style formulas.

spillreg is for experiments with interference, in which one unit's treatment can affect another's
outcome, so that the stable unit treatment value assumption (SUTVA) fails. A formula says which
effects are wanted, `group` or `network` says who the peers are, and `assignment` says how the
treatment was randomized. Start with `spillreg.fit`.

The public interface is what `__all__` lists here and in four modules. Every other is internal.

- `spillreg.terms` documents the terms of a formula.
- `spillreg.design` plans an experiment: power, minimum detectable effects and assignment.
- `spillreg.datasets` has simulated experiments, and reads the paper's data.
- `spillreg.warnings` has the classes of warning.

Results are immutable and can be pickled, but a pickle is not a format for storage. Throughout the
documentation, "the paper" is the one below.

References
----------
Vazquez-Bare (2023), "Identification and Estimation of Spillover Effects in Randomized Experiments",
Journal of Econometrics 237(1), 105237.

Examples
--------
>>> import spillreg
>>> data = spillreg.datasets.households(seed=0)
>>> result = spillreg.fit("Y ~ peers(D) | school", data, group="household")
>>> round(float(result.params["spill[D=0,S=1]"]), 2)
0.14
"""

from typing import TYPE_CHECKING

from spillreg.core import lazy
from spillreg.core.errors import (
    DataError,
    FormulaError,
    IdentificationError,
    OptionError,
    SpillregError,
    SpillregWarning,
)

if TYPE_CHECKING:
    from spillreg import datasets, design, terms
    from spillreg import warnings as warnings
    from spillreg.api.assignment import Declaration, randomized
    from spillreg.api.balance import Balance, balance
    from spillreg.api.comparison import Comparison, compare
    from spillreg.api.decomposition import Decomposition, decompose
    from spillreg.api.description import Description, describe
    from spillreg.api.fit import Fit
    from spillreg.api.fitting import fit, model_matrix
    from spillreg.api.networks import Nearby, Network, nearby, network
    from spillreg.api.outcomes import Fits, fit_each
    from spillreg.api.results.bootstrap import Bootstrap
    from spillreg.api.results.compliance import Compliance, FirstStage
    from spillreg.api.results.hypotheses import RandomizationTest, WaldTest
    from spillreg.api.results.methods import Methods
    from spillreg.api.results.placebo import Placebo
    from spillreg.api.results.quantiles import Quantiles
    from spillreg.api.results.reach import Reach
    from spillreg.api.stacking import Stack, stack
    from spillreg.data.files.opening import read
    from spillreg.inference.effects.structural import reduced_form
else:
    # On first use, so that `spillreg --help` need not wait for pandas.
    __getattr__, __dir__ = lazy.exports(
        globals(),
        {
            "": "datasets design terms warnings",
            "spillreg.api.assignment": "Declaration randomized",
            "spillreg.api.balance": "Balance balance",
            "spillreg.api.results.bootstrap": "Bootstrap",
            "spillreg.api.comparison": "Comparison compare",
            "spillreg.api.results.compliance": "Compliance FirstStage",
            "spillreg.api.decomposition": "Decomposition decompose",
            "spillreg.api.description": "Description describe",
            "spillreg.api.fit": "Fit",
            "spillreg.api.fitting": "fit model_matrix",
            "spillreg.api.results.hypotheses": "RandomizationTest WaldTest",
            "spillreg.api.results.methods": "Methods",
            "spillreg.api.networks": "Nearby Network nearby network",
            "spillreg.api.outcomes": "Fits fit_each",
            "spillreg.api.results.quantiles": "Quantiles",
            "spillreg.api.results.reach": "Reach",
            "spillreg.api.results.placebo": "Placebo",
            "spillreg.api.stacking": "Stack stack",
            "spillreg.data.files.opening": "read",
            "spillreg.inference.effects.structural": "reduced_form",
        },
    )

__version__ = "0.4.0"

__all__ = [
    "Balance",
    "Bootstrap",
    "Comparison",
    "Compliance",
    "DataError",
    "Declaration",
    "Decomposition",
    "Description",
    "FirstStage",
    "Fit",
    "Fits",
    "FormulaError",
    "IdentificationError",
    "Methods",
    "Nearby",
    "Network",
    "OptionError",
    "Placebo",
    "Quantiles",
    "RandomizationTest",
    "Reach",
    "SpillregError",
    "SpillregWarning",
    "Stack",
    "WaldTest",
    "balance",
    "compare",
    "datasets",
    "decompose",
    "describe",
    "design",
    "fit",
    "fit_each",
    "model_matrix",
    "nearby",
    "network",
    "randomized",
    "read",
    "reduced_form",
    "stack",
    "terms",
]
