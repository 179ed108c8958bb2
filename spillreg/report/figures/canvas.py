"""What every plot shares: its axes, and styles that need no colour to be told apart."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, BinaryIO, cast

from spillreg.core.errors import SpillregError
from spillreg.report.words import escape

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette and a grey, ordered so that neighbours differ in lightness too. There is
# one marker more, so that a colour comes back with another shape.
COLOURS = ("#0072B2", "#E69F00", "#000000", "#56B4E9", "#D55E00", "#009E73", "#CC79A7", "#999999")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "p")
DASHES = ("-", "--", ":", "-.")
#: Of a new figure, in inches.
WIDTH = 6.8


def series_style(position: int) -> dict[str, Any]:
    return {"color": COLOURS[position % len(COLOURS)], "marker": MARKERS[position % len(MARKERS)]}


def require_matplotlib() -> None:
    try:
        from matplotlib import pyplot  # noqa: F401
    except ImportError as error:
        raise SpillregError(
            'Plots need matplotlib. Install it, or install spillreg with its "plot" extra.'
        ) from error


def has_matplotlib() -> bool:
    try:
        require_matplotlib()
    except SpillregError:
        return False
    return True


def axes(ax: Axes | None, height: float = 4.2) -> Axes:
    """The caller's axes, or those of a new figure."""
    if ax is not None:
        return ax
    require_matplotlib()
    from matplotlib import pyplot

    made = pyplot.subplots(figsize=(WIDTH, height), layout="constrained")[1]
    made.spines[["top", "right"]].set_visible(False)
    return made


def save(ax: Axes, stream: BinaryIO, kind: str) -> None:
    """Write out a figure that `axes` made, and close it."""
    from matplotlib import pyplot

    figure = cast("Figure", ax.figure)
    figure.savefig(stream, format=kind, dpi=200)
    pyplot.close(figure)


def plain(text: object) -> str:
    """Text that matplotlib neither sets as mathematics nor, for its underscore, hides."""
    from matplotlib import rcParams

    if rcParams["text.usetex"]:
        return "\n".join(map(escape.latex, str(text).split("\n")))
    shown = str(text).replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown
