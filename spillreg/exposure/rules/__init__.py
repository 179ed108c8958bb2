"""The treatment rules, one class to each."""

from __future__ import annotations

from spillreg.exposure.rules.base import Rule
from spillreg.exposure.rules.counts import Exchangeable, NoInterference, Share, Stratified
from spillreg.exposure.rules.ordered import Ordered

#: The rules that `peers(D, rule=...)` knows by name.
RULES: dict[str, type[Rule]] = {
    rule.name: rule for rule in (Exchangeable, NoInterference, Share, Stratified, Ordered)
}
