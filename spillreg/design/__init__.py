"""Planning an experiment: assignment mechanisms, power calculations and simulation.

`simple`, `two_stage`, `fixed_margins`, `partial_population` and `optimal` make a `Design` for
groups of peers. Its methods give power, the minimum detectable effect and the sample size that is
needed. `rank` compares designs, and `assign` randomizes a roster.

For any other experiment, such as one on a network or a map, `evaluate` simulates the fit that will
be run, and `clusters` forms clusters that keep peers together.

Examples
--------
>>> from spillreg import design
>>> design.two_stage(3).mde(groups=300, effects="spill[D=0,S>0]").round(2).to_dict()
{'spill[D=0,S>0]': 0.31}
"""

# The modules in this folder only compute. The public names, which also print and plot, are in
# `spillreg.api`, and are imported from there on first use.

from typing import TYPE_CHECKING

from spillreg.core import lazy

if TYPE_CHECKING:
    from spillreg.api.planning.clusters import clusters, plot_clusters
    from spillreg.api.planning.design import Design, assign
    from spillreg.api.planning.evaluate import evaluate
    from spillreg.api.planning.makers import fixed_margins, optimal, simple, two_stage
    from spillreg.api.planning.ranking import paper_simulations, plot_coverage, rank
    from spillreg.api.planning.saturations import partial_population
    from spillreg.api.results.diagnosis import Diagnosis
    from spillreg.api.results.evaluation import Evaluation
else:
    __getattr__, __dir__ = lazy.exports(
        globals(),
        {
            "spillreg.api.planning.clusters": "clusters plot_clusters",
            "spillreg.api.planning.design": "Design assign",
            "spillreg.api.results.diagnosis": "Diagnosis",
            "spillreg.api.results.evaluation": "Evaluation",
            "spillreg.api.planning.evaluate": "evaluate",
            "spillreg.api.planning.makers": "fixed_margins optimal simple two_stage",
            "spillreg.api.planning.ranking": "paper_simulations plot_coverage rank",
            "spillreg.api.planning.saturations": "partial_population",
        },
    )

__all__ = [
    "Design",
    "Diagnosis",
    "Evaluation",
    "assign",
    "clusters",
    "evaluate",
    "fixed_margins",
    "optimal",
    "paper_simulations",
    "partial_population",
    "plot_clusters",
    "plot_coverage",
    "rank",
    "simple",
    "two_stage",
]
