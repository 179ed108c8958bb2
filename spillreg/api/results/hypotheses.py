"""The results of tests."""

from __future__ import annotations

from dataclasses import dataclass

from spillreg.core.errors import plural


@dataclass(frozen=True, repr=False)
class WaldTest:
    """The result of a joint test of linear restrictions, in the form of an F test.

    Attributes
    ----------
    stat : float
        The F statistic.
    df : tuple of (int, float)
        The numerator and denominator degrees of freedom. The second may be fractional, as under
        "CR2", or infinite, as under "HAC0".
    pvalue : float
        The p-value.
    hypothesis : str
        The null hypothesis, in words or as it was typed.
    draws : int or None
        The number of permutations that gave the p-value, or None if the F distribution gave it.
    note : str
        A caution on how to read the test, or an empty string.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> print(spillreg.fit("Y ~ peers(D)", data).test_no_spillover())
    H0: there are no spillovers
    F(4, 499) = 17.956, p = 0.0000
    """

    stat: float
    df: tuple[int, float]
    pvalue: float
    hypothesis: str
    draws: int | None = None
    note: str = ""

    def __repr__(self) -> str:
        first, second = self.df
        shown = f"{second:.0f}" if float(second).is_integer() else f"{second:.1f}"
        how = f" ({self.draws:,} permutations)" if self.draws else ""
        lines = [
            f"H0: {self.hypothesis}",
            f"F({first}, {shown}) = {self.stat:.3f}, p = {self.pvalue:.4f}{how}",
        ]
        if self.note:
            lines.append(self.note)
        return "\n".join(lines)


@dataclass(frozen=True, repr=False)
class RandomizationTest:
    """The result of `Fit.randomization_test`, a test of no spillovers.

    Attributes
    ----------
    stat : float
        The observed statistic, or its median over the `splits`. Large values are evidence of
        spillovers.
    pvalue : float
        The share of the assignments, the observed one included, whose statistic is at least as
        large. With several `splits`, it is twice the median of those shares.
    draws : int
        The number of permutations or redraws.
    groups : int
        The number of groups on which the test rests or, on a network, of focal units.
    seed : int
        The seed that reproduces the test, even if none was given.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> test = spillreg.fit("Y ~ peers(D)", data).randomization_test(199, seed=0)
    >>> test.pvalue, test.draws, test.groups
    (0.005, 199, 500)
    """

    stat: float
    pvalue: float
    draws: int
    groups: int
    seed: int
    _method: str = "permutations"
    _noun: str = "group"
    _splits: int = 0

    def __repr__(self) -> str:
        lines = [
            "H0: there are no spillovers, whatever the direct effects",
            f"Statistic = {self.stat:.3f}, p = {self.pvalue:.4f} ({self.draws:,} {self._method} of "
            f"{plural(self.groups, self._noun)}, seed {self.seed})",
        ]
        if self._splits == 1:
            lines.append(
                "The p-value depends on the focal units, which the seed and the order of the rows "
                "pick.\nsplits=20 combines twenty choices of them."
            )
        elif self._splits:
            lines.append(f"It is twice the median p-value of {self._splits:,} sets of focal units.")
        return "\n".join(lines)
