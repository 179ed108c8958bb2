"""A replication's text, and its count of numbers that agree."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from tabulate import tabulate

from spillreg.report.words.numbers import wrap


@dataclass
class Report:
    blocks: list[str] = field(default_factory=list)
    compared: int = 0
    mismatches: int = 0

    def say(self, text: str) -> None:
        self.blocks.append(wrap(text))

    def table(self, title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        align = ["left", *["right"] * (len(headers) - 1)]
        grid = tabulate(list(rows), headers, disable_numparse=True, colalign=align)
        self.blocks.append(f"{title}\n{grid}")

    def check(self, agrees: bool, word: str = "ok") -> str:
        """Count one comparison, and return the word that goes beside it."""
        self.compared += 1
        self.mismatches += not agrees
        return word if agrees else "MISMATCH"

    def __str__(self) -> str:
        total = f"{self.compared} comparisons, {self.mismatches} mismatched."
        return "\n\n".join([*self.blocks, total])
