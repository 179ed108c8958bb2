"""A report's figures, as images whose notes are text, so that they can be read on a phone."""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from spillreg.report.figures import canvas
from spillreg.report.figures.chart import Chart
from spillreg.report.figures.drawing import draw
from spillreg.report.figures.figure_notes import without_titles


class Picture(NamedTuple):
    """`subject` is for a reader who cannot see it."""

    png: bytes
    subject: str
    caption: str


def pictures(charts: Iterable[Chart], said: Sequence[str]) -> Iterator[Picture]:
    """Each chart, without the notes that were `said` above it."""
    above = " ".join(said)
    for chart in charts:
        image = io.BytesIO()
        canvas.save(draw(replace(chart, notes=()), None)[0], image, "png")
        caption = " ".join(note for note in chart.notes if without_titles(note) not in above)
        above += f" {caption}"
        yield Picture(image.getvalue(), chart.panels[0].value, caption)
