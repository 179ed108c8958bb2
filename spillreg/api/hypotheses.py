"""The results of tests."""

from __future__ import annotations

from dataclasses import dataclass

from spillreg.core.errors import plural


@dataclass(frozen=True, repr=False)
class WaldTest:
    """An F test: `stat`, its two degrees of freedom `df`, `pvalue`, and the null `hypothesis`.

    If `draws` is not None, the p-value comes from that many permutations.
    """

    stat: float
    df: tuple[int, float]
    pvalue: float
    hypothesis: str
    draws: int | None = None

    def __repr__(self) -> str:
        first, second = self.df
        shown = f"{second:.0f}" if float(second).is_integer() else f"{second:.1f}"
        how = f" ({self.draws:,} permutations)" if self.draws else ""
        return (
            f"H0: {self.hypothesis}\n"
            f"F({first}, {shown}) = {self.stat:.3f}, p = {self.pvalue:.4f}{how}"
        )


@dataclass(frozen=True, repr=False)
class RandomizationTest:
    """`stat` and `pvalue`, from `draws` draws among `groups` groups; `seed` repeats them."""

    stat: float
    pvalue: float
    draws: int
    groups: int
    seed: int
    _method: str = "permutations"
    _noun: str = "group"

    def __repr__(self) -> str:
        return (
            f"H0: there are no spillovers, whatever the direct effects\n"
            f"Statistic = {self.stat:.3f}, p = {self.pvalue:.4f} "
            f"({self.draws:,} {self._method} of {plural(self.groups, self._noun)}, seed "
            f"{self.seed})"
        )
