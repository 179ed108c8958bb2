"""A fit as text and as a table."""

from __future__ import annotations

from typing import TYPE_CHECKING

from spillreg.api.fit_members.base import Fitted
from spillreg.report.summary import summarize

if TYPE_CHECKING:
    pass


class Tables(Fitted):
    """The summary that printing shows."""

    def summary(self, level: float = 0.95) -> str:
        """The table, the design, the rows left out, and what the coefficients mean."""
        return summarize(self._estimate, level, self._remarks)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return summarize(self._estimate, 0.95, self._remarks).html
