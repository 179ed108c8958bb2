"""A fit's contrasts and Wald tests."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spillreg.api.fit_members.base import Fitted
from spillreg.api.hypotheses import WaldTest
from spillreg.inference import restrictions, wald

if TYPE_CHECKING:
    pass


class WaldTests(Fitted):
    """Inference from the fit's covariance matrix."""

    def contrast(self, expression: str, level: float = 0.95) -> pd.Series:
        """A `tidy` row for a linear combination, such as "D + spill[D=1,S=2]"."""
        return wald.contrast(self._estimate, expression, level)

    def test(self, *restrictions: str | Sequence[str]) -> WaldTest:
        """A joint F test of restrictions such as "spill[D=0,S=1] = spill[D=0,S=2]"."""
        texts = [text for given in restrictions for text in np.ravel(given).tolist()]
        return WaldTest(*wald.typed_test(self._estimate, texts))

    def test_no_spillover(self) -> WaldTest:
        """Test that every spillover effect is zero."""
        return WaldTest(*restrictions.no_spillover(self._estimate))

    def test_linearity(self) -> WaldTest:
        """Test that spillovers are proportional to the number of treated peers, as LIM assumes."""
        return WaldTest(*restrictions.linearity(self._estimate))

    def test_exchangeability(self) -> WaldTest:
        """Test that cells with equally many treated peers have equal effects."""
        return WaldTest(*restrictions.exchangeability(self._estimate))

    def test_equal_sizes(self) -> WaldTest:
        """Test that the effects of a `sizes="separate"` fit are equal across sizes."""
        return WaldTest(*restrictions.equal_sizes(self._estimate))

    def test_equal_arms(self) -> WaldTest:
        """Test that a treatment's arms have the same direct and spillover effects."""
        return WaldTest(*restrictions.equal_arms(self._estimate))
