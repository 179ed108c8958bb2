"""Planning an experiment: assignment mechanisms, power and simulation."""

from spillreg.design.diagnosis import Diagnosis
from spillreg.design.mechanisms import fixed_margins, partial_population, simple, two_stage
from spillreg.design.optimization import optimal
from spillreg.design.paper import paper_simulations, plot_coverage
from spillreg.design.plan import Design, assign
from spillreg.design.ranking import rank

__all__ = [
    "Design",
    "Diagnosis",
    "assign",
    "fixed_margins",
    "optimal",
    "paper_simulations",
    "partial_population",
    "plot_coverage",
    "rank",
    "simple",
    "two_stage",
]
