"""`peer_mean(x)` and `peer_sum(x)`: a covariate's mean or sum over the peers."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd

from spillreg import terms
from spillreg.core import options
from spillreg.core.codes import BoolArray, FloatArray
from spillreg.core.errors import FormulaError, warn
from spillreg.data.variable import Variable, finite
from spillreg.exposure.kinds import Kinds
from spillreg.exposure.peers.base import Peers
from spillreg.exposure.rules.base import read_weighting
from spillreg.exposure.weighting import ratio
from spillreg.formula.calls import Call, Given, Signature
from spillreg.formula.factors import Numeric

NAMES = ("peer_mean", "peer_sum")
#: Missing values of peers get a warning if they exclude more than this share of the rows.
MANY_EXCLUDED = 0.05


def signature(name: str) -> Signature:
    return Signature.of(getattr(terms, name), f"{name}(age)")


def factor(given: Given, peers: Peers) -> Numeric:
    """The term as regressors, one for each kind of peer.

    A mean over no peers is zero. The size controls then hold an indicator of those rows, so that
    the choice of zero does not matter.
    """
    # Python writes the option in single quotes. The name has double ones, as users type it.
    text = given.call.text.replace("missing='skip'", 'missing="skip"')
    columns, empty = {}, {}
    for kind, (values, has_none) in _summaries(given, peers).items():
        columns[f"{text}[{kind}]" if kind else text] = values
        if given.call.function == "peer_mean":
            empty[kind] = has_none
    return Numeric(columns, empty=empty)


def variable(given: Given, peers: Peers) -> Variable:
    """The term inside other code, or as an outcome. A mean over no peers is missing."""
    call, summaries = given.call, _summaries(given, peers)
    if len(summaries) != 1:
        raise FormulaError(
            f"`{call.text}` has a column for each kind of peer, so it can only be a term of its "
            "own on the right side. For one kind, weight by it, as in weight=male."
        )
    ((values, has_none),) = summaries.values()
    if call.function == "peer_mean":
        values = np.where(has_none, np.nan, values)
    return Variable(call.text, pd.Series(values))


def refuse_reflection(call: Call, outcome_columns: Collection[str]) -> None:
    for name in call.named["x"].as_column().names:
        if name in outcome_columns:
            verb = "averages" if call.function == "peer_mean" else "adds up"
            raise FormulaError(
                f"`{call.text}` {verb} the outcome `{name}`. Peers' outcomes also respond to the "
                "unit's own, so the coefficient would not be a peer effect: the reflection "
                "problem. Use the peers' mean of a baseline covariate, or a treatment term of a "
                "column that was randomized."
            )


def _summaries(given: Given, peers: Peers) -> dict[str, tuple[FloatArray, BoolArray]]:
    """For each kind of peer: the mean or sum, and which units have no such peer."""
    call = given.call
    x = given.evaluator.variable(call.named["x"].as_column())
    values = peers.site_means(finite(x.name, x.numbers()))
    skip = (
        options.choice(given.value("missing", "exclude"), "missing", ("exclude", "skip")) == "skip"
    )
    weighting, known = read_weighting(given, peers, f"{call.function}()"), ~np.isnan(values)
    totals = weighting.totals(np.where(known, values, 0.0))
    known_weights = weighting.totals(known.astype(float))
    incomplete = np.False_ if skip else _has_unknown_peer(weighting.kinds, known)
    if "missing" not in given.names:
        _warn_of_exclusions(call, x.name, np.asarray(incomplete & known))
    found = {}
    for kind, total, weight, size in zip(
        weighting.kinds.names, totals, known_weights, weighting.sizes, strict=True
    ):
        if call.function == "peer_mean":
            total = np.where((weight <= 0) & (size > 0), np.nan, ratio(total, weight))
        if size.any() or len(totals) == 1:
            found[kind] = np.where(incomplete, np.nan, total), size <= 0
    return found


def _has_unknown_peer(kinds: Kinds, known: BoolArray) -> BoolArray:
    """The units with a peer whose value is missing, or whose kind is."""
    return np.asarray(np.sum(kinds.count(known), axis=0) < kinds.peers.counts)


def _warn_of_exclusions(call: Call, name: str, excluded: BoolArray) -> None:
    if (share := excluded.mean()) > MANY_EXCLUDED:
        warn(
            f"`{call.text}` is missing for {share:.0%} of the rows although their own `{name}` is "
            "known, because a peer's value is not. To use the peers who have one, add "
            'missing="skip"; to exclude those rows without this warning, missing="exclude".'
        )
