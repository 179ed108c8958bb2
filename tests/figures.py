"""What a drawn figure shows, read back from matplotlib's own objects."""

import itertools

import numpy as np


def said(text):
    """A text as a reader sees it, on one line."""
    return " ".join(text.get_text().replace(r"\$", "$").split())


def ticks(axis):
    """The labels that are drawn, by place."""
    low, high = sorted(axis.get_view_interval())
    found = (tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high)
    return {tick.get_loc(): tick.label1 for tick in found if tick.label1.get_visible()}


def texts(figure):
    figure.draw_without_rendering()
    found = list(figure.texts)
    for legend in [*figure.legends, *(ax.get_legend() for ax in figure.axes)]:
        found += legend.get_texts() if legend else []
    for ax in figure.axes:
        found += [ax.title, *ax.texts]
        for axis in (ax.xaxis, ax.yaxis):
            found += [axis.label, axis.get_offset_text(), *ticks(axis).values()]
    return [text for text in found if text.get_visible() and text.get_text().strip()]


def everything(figure):
    return " | ".join(map(said, texts(figure)))


def assert_legible(figure):
    """No text is clipped or overlaps another, and the data have over half of the width."""
    boxes = [(said(text), text.get_window_extent()) for text in texts(figure)]
    page = figure.bbox.padded(1)
    for text, box in boxes:
        assert page.contains(*box.min), f"{text!r} is clipped"
        assert page.contains(*box.max), f"{text!r} is clipped"
    for (one, first), (other, second) in itertools.combinations(boxes, 2):
        assert not first.padded(-0.5).overlaps(second), f"{one!r} overlaps {other!r}"
    assert all(len(ticks(ax.xaxis)) > 1 for ax in figure.axes)
    assert figure.axes[0].bbox.x0 < figure.bbox.width / 2
    assert all(min(ax.bbox.size) > 0.8 * figure.dpi for ax in figure.axes)


def points(figure):
    """Each marked point as (series, name of its place, place, estimate, lower, upper)."""
    figure.draw_without_rendering()
    found, first = [], figure.axes[0]
    for ax in figure.axes:
        for series in ax.containers:
            along = int(series.has_xerr)
            axis = (ax.xaxis, ax.yaxis)[along]
            names = ticks(axis) or ticks((first.xaxis, first.yaxis)[along])
            marks = np.array(series.lines[0].get_data(), float)
            for place, value, bar in zip(
                marks[along], marks[1 - along], series.lines[2][0].get_segments(), strict=True
            ):
                ends = bar[:, 1 - along] if len(bar) else [np.nan] * 2
                name = said(names[min(names, key=lambda tick: abs(tick - place))])
                found.append((series.get_label(), name, place, value, *ends))
    return found
