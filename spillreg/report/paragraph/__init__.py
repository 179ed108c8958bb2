"""The methods paragraph of a fit, with one module for each of its subjects.

Every sentence is read from the objects that did the work, and never from the call's arguments. So
it stays true where a fit did something else than was asked, or found nothing to do.
"""

from __future__ import annotations

from collections.abc import Mapping

import spillreg
from spillreg.core.prose import Prose, sentence
from spillreg.estimation.estimate import Estimate
from spillreg.report.paragraph import assignment, estimand, estimator, sample, standard_errors


def describe(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    subjects = (estimand, assignment, sample, estimator, standard_errors)
    prose = [piece for subject in subjects for piece in subject.describe(estimate, labels)]
    return prose + sentence(f"Estimates were computed with spillreg {spillreg.__version__}")
