"""Make a call, and turn all that it shows into lines of text."""

import contextlib
import hashlib
import inspect
import io
import re
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.text import Text

import spillreg

matplotlib.use("Agg")

#: Longer tables and arrays are cut to their first rows, with sums and a digest of the rest.
LONG = 130


class Record:
    """The lines of one case. `see(function, *args, **options)` makes a call and records it."""

    def __init__(self, hidden):
        self.lines, self.calls, self.crashes = [], 0, []
        self.hidden = [str(path) for path in hidden if path]

    def __call__(self, function, /, *args, **options):
        """Return the call's value, or None if it raised an error."""
        words = [*map(brief, args), *(f"{key}={brief(value)}" for key, value in options.items())]
        self.lines.append(f"\n>>> {function.__name__}({', '.join(words)})")
        self.calls += 1
        value, out, err = None, io.StringIO(), io.StringIO()
        with self.watching(), contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            value = function(*args, **options)
        for name, stream in (("stdout", out), ("stderr", err)):
            if stream.getvalue():
                self.lines += [f"{name}:", stream.getvalue()]
        if value is not None:
            with self.watching():
                self.lines += describe(value)
        pyplot.close("all")
        return value

    @contextlib.contextmanager
    def watching(self):
        """Record the warnings in order, with whose line they point at, and then any error."""
        ending = []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                yield
            except SystemExit as stop:
                ending = [f"EXIT {stop.code}"]
            except Exception as error:
                ending = [f"ERROR {type(error).__name__}: {error}"]
                if not isinstance(error, spillreg.SpillregError):
                    self.crashes += ending
        for each in caught:
            if issubclass(each.category, ResourceWarning):  # the garbage collector times these
                continue
            place = "caller" if Path(each.filename).parent == Path(__file__).parent else "library"
            self.lines.append(f"WARNING {each.category.__name__} at {place}: {each.message}")
        self.lines += ending

    def run(self, case):
        with self.watching():
            case(self)

    def shown_by_default(self, function, /, *args, **options):
        """Count the warnings that Python's default filter shows of a call, and of its repeat."""
        counts = []
        with self.watching(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default", spillreg.SpillregWarning)
            for _ in range(2):
                function(*args, **options)
                counts.append(len(caught))
        self.lines.append(f"Warnings shown by default, after one call and after two: {counts}")

    def file(self, path):
        self.lines.append(f"\n>>> the file {path}")
        self.lines += describe(Path(path).read_bytes()) if Path(path).exists() else ["not written"]

    def text(self):
        text = re.sub(r" at 0x[0-9a-f]+", "", "\n".join(self.lines))
        for path in self.hidden:
            text = text.replace(path, "FOLDER")
        return text.lstrip() + "\n"


def brief(value):
    """An argument, as the heading of a call shows it."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {brief(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(brief, value)) + "]"
    if value is None or isinstance(value, str | int | float | spillreg.Declaration):
        return repr(value)
    return f"<{type(value).__name__}>"


def describe(value):
    if isinstance(value, str):
        return [value]
    if isinstance(value, bytes):
        return document(value)
    if isinstance(value, pd.DataFrame | pd.Series):
        return table(value)
    if isinstance(value, np.ndarray):
        return [numbers(value)]
    if isinstance(value, Axes):
        return figure(value.figure)
    if type(value).__module__.startswith("spillreg"):
        return result(value)
    if isinstance(value, Mapping) and value:
        return [line for key, each in value.items() for line in (f"{key}:", *describe(each))]
    if hasattr(value, "rhs"):
        return describe({"lhs": value.lhs, "rhs": value.rhs})
    return [repr(value)]


def result(value):
    """A result's texts and public attributes."""
    lines = [f"<{type(value).__name__}>", repr(value)]
    if type(value).__str__ is not object.__str__:
        lines.append(str(value))
    if hasattr(value, "_repr_html_"):
        lines.append(value._repr_html_())
    if type(value).__name__ not in {*spillreg.__all__, *spillreg.design.__all__}:
        return lines
    for name in dir(value):
        if name.startswith("_") or name == "linearmodels":
            continue
        try:
            member = getattr(value, name)
        except spillreg.SpillregError as error:
            member = f"ERROR {type(error).__name__}: {error}"
        if not inspect.isroutine(member):
            first, *rest = describe(member)
            lines += [f".{name} = {first}", *rest]
    return lines


def digest(values):
    values = np.asarray(values)
    if values.dtype.kind not in "fiub":
        return hashlib.sha256(repr(values.tolist()).encode()).hexdigest()[:12]
    values = np.nan_to_num(values.astype(float), nan=-1, posinf=2, neginf=-2).ravel()
    tilted = float((values * np.linspace(1, 2, values.size)).sum())
    code = hashlib.sha256(values.tobytes()).hexdigest()[:12]
    return f"sum {float(values.sum())!r}, tilted sum {tilted!r}, {code}"


def numbers(values):
    values = np.asarray(values)
    if values.size <= LONG:
        return repr(values.tolist())
    return f"{values.shape} {values.ravel()[:6].tolist()} ... {digest(values)}"


def table(value):
    frame = value.to_frame() if isinstance(value, pd.Series) else value
    types = sorted(set(map(str, frame.dtypes)))
    lines = [f"{type(value).__name__} {value.shape} {types} {list(frame.index.names)}"]
    lines.append(f"  columns: {list(frame.columns)}")
    shown = frame if len(frame) <= LONG else frame.head(3)
    rows = shown.to_numpy(object).tolist()
    lines += [f"  {key!r}: {row}" for key, row in zip(shown.index, rows, strict=True)]
    if len(frame) > LONG:
        lines.append(f"  ... index: {digest(frame.index)}")
        lines += [f"  ... {name}: {digest(column)}" for name, column in frame.items()]
    return lines


def document(content):
    """A text file, or the XML of a Word file or a workbook without its dates and stock styles."""
    if content.startswith(b"\x89PNG"):
        return ["a PNG image"]
    if not content.startswith(b"PK"):
        return [content.decode()]
    wanted = r"word/document|xl/(worksheets/sheet|sharedStrings|styles|workbook)"
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = [name for name in sorted(archive.namelist()) if re.match(wanted, name)]
        texts = [f"{name}:\n{archive.read(name).decode()}" for name in parts]
    return [re.sub(r"(</(w:p|row|si)>)", r"\1\n", text) for text in texts]


def figure(whole):
    """A figure's texts and coordinates, read off its artists."""
    lines = [f"figure {numbers(whole.get_size_inches())} {[t.get_text() for t in whole.texts]}"]
    for ax in whole.axes:
        titles = [ax.get_title(side) for side in ("left", "center", "right")]
        lines.append(f"axes {titles} visible={ax.get_visible() and ax.axison}")
        for axis in (ax.xaxis, ax.yaxis):
            ticks = axis.get_majorticklocs()
            labels = list(axis.get_major_formatter().format_ticks(ticks))
            limits = numbers(getattr(ax, f"get_{axis.axis_name}lim")())
            lines.append(f"  {axis.axis_name} {axis.get_label_text()!r} {axis.get_scale()}")
            lines.append(f"    limits {limits} ticks {numbers(ticks)} {labels}")
        for line in ax.lines:
            look = line.get_label(), line.get_color(), line.get_marker(), line.get_linestyle()
            lines.append(f"  line {look} {numbers(line.get_xydata())}")
        for each in ax.collections:
            points = each.get_offsets()
            if (isinstance(each, LineCollection) or len(points) == 1) and each.get_paths():
                points = np.vstack([points, *(path.vertices for path in each.get_paths())])
            look = f"{each.get_label()!r} {numbers(each.get_facecolor())}"
            lines.append(f"  {type(each).__name__} {look} {numbers(points)}")
        for patch in ax.patches:
            corners = patch.get_patch_transform().transform(patch.get_path().vertices)
            lines.append(f"  patch {numbers(patch.get_facecolor())} {numbers(corners)}")
        lines += [f"  image {numbers(image.get_array())}" for image in ax.images]
        for text in ax.texts:
            place = numbers(getattr(text, "xy", text.get_position()))
            lines.append(f"  text {text.get_text()!r} {place}")
    for legend in filter(None, [*whole.legends, *(ax.get_legend() for ax in whole.axes)]):
        lines.append(f"legend {[text.get_text() for text in legend.findobj(Text)]}")
    return lines
