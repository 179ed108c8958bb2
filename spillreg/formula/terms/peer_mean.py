"""`peer_mean(x)`: the peers' mean of a covariate."""

from __future__ import annotations

from collections.abc import Collection

import pandas as pd

from spillreg.core.errors import FormulaError
from spillreg.data.variable import Variable, finite
from spillreg.exposure.peers import Peers
from spillreg.formula.calls import Call, Signature
from spillreg.formula.evaluation import Evaluator


def signature() -> Signature:
    return Signature("peer_mean", "peer_mean(age)", required=("x",), treats=False)


def build(call: Call, evaluator: Evaluator, peers: Peers) -> Variable:
    x = evaluator.variable(call.named["x"].as_column())
    return Variable(call.text, pd.Series(peers.mean(finite(x.name, x.numbers()))))


def refuse_reflection(call: Call, outcome_columns: Collection[str]) -> None:
    for name in call.named["x"].as_column().names:
        if name in outcome_columns:
            raise FormulaError(
                f"`{call.text}` averages the outcome `{name}`. Peers' outcomes also respond to the "
                "unit's own, so the coefficient would not be a peer effect: the reflection "
                "problem. Use peers(D) or lim(D), or the peers' mean of a baseline covariate."
            )
