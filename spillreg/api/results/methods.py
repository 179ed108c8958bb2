"""The result of `Fit.methods`."""

from __future__ import annotations

import html
from dataclasses import dataclass

from spillreg.core.prose import Prose
from spillreg.report.bibliography import bibliography
from spillreg.report.paragraph import formats
from spillreg.report.words.numbers import wrap


@dataclass(frozen=True, repr=False)
class Methods:
    """A paragraph that describes one fit for a paper, with its sources. Printing shows the text.

    It comes from `Fit.methods`.

    Attributes
    ----------
    text : str
        The paragraph on one line, with author-year citations.
    latex : str
        The paragraph as LaTeX, with the citation commands of the natbib package.
    bibtex : str
        The BibTeX entries of the works that the paragraph cites, and no others. Load LaTeX's url
        or hyperref package, since some DOIs have an underscore.
    references : tuple of str
        The same works as plain text, in alphabetical order.
    """

    text: str
    latex: str
    bibtex: str
    references: tuple[str, ...]

    def __repr__(self) -> str:
        return wrap(self.text)

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self.text)}</p>"


def written(prose: Prose) -> Methods:
    """Some prose in every format."""
    cited = [(bibliography()[key], year) for key, year in formats.cited(prose).items()]
    return Methods(
        text=formats.text(prose),
        latex=formats.latex(prose),
        bibtex="\n".join(f"{source.entry}\n" for source, _ in cited),
        references=tuple(source.reference(year) for source, year in cited),
    )
