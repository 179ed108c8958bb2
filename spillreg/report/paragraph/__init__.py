"""The methods paragraph of a fit: its statements with their sources, and then its errors.

Every sentence is read from the objects that did the work, and never from the call's arguments. So
it stays true where a fit did something else than was asked, or found nothing to do.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import spillreg
from spillreg.core.prose import Prose, sentence
from spillreg.estimation.estimate import Estimate
from spillreg.report import reported
from spillreg.report.paragraph import standard_errors
from spillreg.report.words import outputs
from spillreg.report.words.derived import of_compliers
from spillreg.report.words.statements import Statement, Subject, Topic


def describe(
    estimate: Estimate, labels: Mapping[str, str], derived: Iterable[Statement] = ()
) -> Prose:
    """`derived` are the statements of any results that were computed from the fit."""
    subject, derived = Subject.of_fit(estimate, labels, has_rows=False), list(derived)
    compliers = None if derived else reported.in_place_of_cells(estimate)
    own = (
        _on_compliers(subject, compliers)
        if compliers
        else outputs.statements(subject, outputs.PARAGRAPH)
    )
    effects = compliers.table if compliers else reported.effects(estimate)
    said = {each.text for each in own}
    return [
        *_cited(own),
        *standard_errors.describe(estimate, labels, effects),
        *_cited(each for each in derived if each.text not in said),
        *sentence(f"We used spillreg {spillreg.__version__}"),
    ]


def _on_compliers(fitted: Subject, compliers: reported.OnCompliers) -> list[Statement]:
    """The fit's paragraph, but with the meaning of the rows that its table and figure show."""
    ratios = of_compliers(fitted.estimate, compliers.estimand, fitted.labels)
    ratios, found = replace(ratios, has_rows=False), []
    for topic in outputs.PARAGRAPH:
        if topic is Topic.FIRST_STAGE:
            found += reported.strength(compliers.table)
        else:
            found += outputs.statements(
                ratios if topic in outputs.COEFFICIENTS else fitted, [topic]
            )
    return found


def _cited(statements: Iterable[Statement]) -> Prose:
    """A statement's sources stand before its last full stop."""
    prose: Prose = []
    for each in statements:
        prose += sentence(each.text[:-1], *each.sources) if each.sources else [f"{each.text} "]
    return prose
