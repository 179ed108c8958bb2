"""`lim(D)`: the reduced-form linear-in-means regressors."""

from __future__ import annotations

import numpy as np

from spillreg.core import options
from spillreg.core.codes import Rows, take
from spillreg.exposure import counts
from spillreg.exposure.groups import Assignment
from spillreg.exposure.levels import Exposures
from spillreg.formula.calls import Call, Signature
from spillreg.formula.columns import Column, Effect
from spillreg.formula.evaluation import Evaluator
from spillreg.formula.terms.spillover import Spillover, TermCells, indicator, sizes_of

SIGNATURE = Signature(
    "lim", "lim(D, interact=True)", required=("treatment",), optional=("interact", "denominator")
)


def build(call: Call, evaluator: Evaluator, assignment: Assignment) -> Spillover:
    interact = options.flag(call.value("interact", evaluator, False), "interact")
    denominator = call.value("denominator", evaluator, "peers")
    whole_group = options.choice(denominator, "denominator", ("peers", "group")) == "group"

    def columns(term: TermCells, rows: Rows) -> list[Column]:
        cells = term.parts[0]
        peers = take(assignment.roster.peers, rows)
        share = np.divide(take(assignment.treated_peers, rows), peers + whole_group, dtype=float)
        made = []
        for n in sizes_of(cells):
            for d in (0, 1) if interact else (None,):
                tags = [f"{k}={v}" for k, v in ((term.treatment, d), ("n", n)) if v is not None]
                made.append(
                    Column(
                        f"peer_share[{','.join(tags)}]" if tags else "peer_share",
                        lookups=(indicator(cells, (0, 1) if d is None else (d,), n),),
                        vectors=(share,),
                        effect=Effect("slope", term.text, d, peers=n),
                    )
                )
        return made

    meaning = (
        "peer_share is the slope in the number of treated peers over the "
        + ("size of the group" if whole_group else "number of peers")
        + ". It is a causal effect only if spillovers are linear; spillreg.decompose shows the "
        "weights that it gives to each."
    )
    return Spillover("lim", Exposures((counts.exchangeable(assignment),)), meaning, columns)
