"""A report's figures, as images whose notes are text, so that they can be read on a phone."""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from spillreg.report.figures import canvas
from spillreg.report.figures.chart import Chart
from spillreg.report.figures.drawing import draw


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
        caption = " ".join(note for note in chart.notes if _without_title(note) not in above)
        above += f" {caption}"
        yield Picture(image.getvalue(), chart.panels[0].value, caption)


def _without_title(note: str) -> str:
    """A note on one of several fits begins with its title, as a table's does in other words."""
    return note.split(": ", 1)[-1]
