"""The methods paragraph of a fit: its statements with their sources, and then its errors.

Every sentence is read from the objects that did the work, and never from the call's arguments. So
it stays true where a fit did something else than was asked, or found nothing to do.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import spillreg
from spillreg.core.prose import Prose, sentence
from spillreg.estimation.estimate import Estimate
from spillreg.report.paragraph import standard_errors
from spillreg.report.words import outputs
from spillreg.report.words.statements import Statement, Subject


def describe(
    estimate: Estimate, labels: Mapping[str, str], derived: Iterable[Statement] = ()
) -> Prose:
    """`derived` are the statements of any results that were computed from the fit."""
    subject = Subject.of_fit(estimate, labels, has_rows=False)
    own = outputs.statements(subject, outputs.PARAGRAPH)
    said = {each.text for each in own}
    return [
        *_cited(own),
        *standard_errors.describe(estimate, labels),
        *_cited(each for each in derived if each.text not in said),
        *sentence(f"Estimates were computed with spillreg {spillreg.__version__}"),
    ]


def _cited(statements: Iterable[Statement]) -> Prose:
    """A statement's sources stand before its last full stop."""
    prose: Prose = []
    for each in statements:
        prose += sentence(each.text[:-1], *each.sources) if each.sources else [f"{each.text} "]
    return prose
