"""A frame of derived results, which prints what its numbers rest on."""

from __future__ import annotations

import html

import pandas as pd

from spillreg.report.words.numbers import wrap

#: The key of `attrs` under which a frame of ours has its description.
KEY = "spillreg"


class NotedFrame(pd.DataFrame):
    """A plain frame in all but its printout, which ends with its readings and assumptions."""

    @property
    def _constructor(self) -> type[NotedFrame]:
        return NotedFrame

    def __repr__(self) -> str:
        meaning = self._meaning()
        return f"{super().__repr__()}\n\n{wrap(meaning)}" if meaning else super().__repr__()

    def _repr_html_(self) -> str | None:
        table: str | None = super()._repr_html_()  # type: ignore[misc]
        meaning = self._meaning()
        return f"{table}\n<p>{html.escape(meaning)}</p>" if table and meaning else table

    def _meaning(self) -> str:
        return " ".join(self.attrs.get(KEY, {}).get("meaning", ()))
