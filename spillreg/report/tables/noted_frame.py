"""A frame of derived results, which prints what its numbers rest on."""

from __future__ import annotations

import html

import pandas as pd

from spillreg.report.words.numbers import number, wrap

#: The key of `attrs` under which a frame of ours has its description.
KEY = "spillreg"


class NotedFrame(pd.DataFrame):
    """A plain frame in all but its printout, which ends with its readings and assumptions."""

    @property
    def _constructor(self) -> type[NotedFrame]:
        return NotedFrame

    def __repr__(self) -> str:
        return _with_meaning(super().__repr__(), self)

    def _repr_html_(self) -> str | None:
        table = _in_notebook(self)
        meaning = _meaning(self)
        return f"{table}\n<p>{html.escape(meaning)}</p>" if table and meaning else table


class OneRow(pd.Series):
    """A plain series in all but its display, which has any description that a frame would."""

    def __repr__(self) -> str:
        return _with_meaning(super().__repr__(), self)

    def _repr_html_(self) -> str | None:
        return self.as_frame()._repr_html_()

    def as_frame(self) -> NotedFrame:
        frame = NotedFrame(self.to_frame().T)
        frame.attrs = self.attrs
        return frame


def _meaning(result: NotedFrame | OneRow) -> str:
    return " ".join(result.attrs.get(KEY, {}).get("meaning", ()))


def _with_meaning(printout: str, result: NotedFrame | OneRow) -> str:
    meaning = _meaning(result)
    return f"{printout}\n\n{wrap(meaning)}" if meaning else printout


def _in_notebook(frame: pd.DataFrame) -> str | None:
    """With the summary's four decimals, unless the user has told pandas otherwise."""
    chosen = pd.get_option("display.float_format")
    with pd.option_context("display.float_format", chosen or _decimals):
        table: str | None = pd.DataFrame(frame)._repr_html_()
    return table


def _decimals(value: float) -> str:
    """Degrees of freedom are often whole."""
    return number(value, 0 if value >= 10 and value % 1 == 0 else 4, scaled=True)
