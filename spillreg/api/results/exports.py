"""What every table can be written as."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, Literal, TypeVar, overload

import pandas as pd

from spillreg.core import options
from spillreg.core.errors import OptionError
from spillreg.core.saving import csv_bytes, save
from spillreg.report.formats import plain
from spillreg.report.formats.docx import word
from spillreg.report.formats.latex import latex
from spillreg.report.formats.xlsx import workbook
from spillreg.report.tables.table import Look, Table

_Look = TypeVar("_Look", bound=Look)
_Result = TypeVar("_Result", str, bytes)
PathLike = str | os.PathLike[str]
#: The key under which a format tells a table its `Look.medium`, beside the user's options.
MEDIUM = "(medium)"


class Exportable(ABC):
    """Each `to_...` method takes the table's options, in place of those that it was made with."""

    @abstractmethod
    def _table(self, changes: dict[str, Any]) -> Table: ...

    def to_frame(self, **style: Any) -> pd.DataFrame:
        """The table as a frame of text. For the numbers, see `tidy`.

        Parameters
        ----------
        **style
            The table's options, such as `words`, `labels` and `digits`. See `compare`.

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient and each line of the footer.

        Examples
        --------
        >>> import spillreg
        >>> result = spillreg.fit("Y ~ lim(D)", spillreg.datasets.households(seed=0))
        >>> list(result.to_frame(words=True).index[:2])
        ['Direct effect', 'Share of peers treated']
        """
        return plain.frame(self._table(style))

    @overload
    def to_markdown(self, path: None = None, **style: Any) -> str: ...

    @overload
    def to_markdown(self, path: PathLike, **style: Any) -> None: ...

    def to_markdown(
        self, path: PathLike | None = None, *, overwrite: bool = False, **style: Any
    ) -> str | None:
        """The table in Markdown, with notes that define its rows.

        Parameters
        ----------
        path : str or path, optional
            The file to write, in UTF-8.
        overwrite : bool, default False
            Replace the file if it exists.
        **style
            The table's options, such as `words`, `labels` and `digits`. See `compare`.

        Returns
        -------
        str or None
            A pipe table, and a paragraph of notes, if there is no `path`.

        Examples
        --------
        >>> import spillreg
        >>> result = spillreg.fit("Y ~ peers(D)", spillreg.datasets.households(seed=0))
        >>> "Untreated, 2 treated peers" in result.to_markdown(words=True)
        True
        """
        text = plain.markdown(self._table(style | {MEDIUM: "document"}))
        return deliver(text, text.encode(), path, overwrite)

    @overload
    def to_html(self, path: None = None, **style: Any) -> str: ...

    @overload
    def to_html(self, path: PathLike, **style: Any) -> None: ...

    def to_html(
        self, path: PathLike | None = None, *, overwrite: bool = False, **style: Any
    ) -> str | None:
        """The table in HTML, with notes that define its rows.

        Parameters
        ----------
        path : str or path, optional
            The file to write, in UTF-8.
        overwrite : bool, default False
            Replace the file if it exists.
        **style
            The table's options, such as `words`, `labels` and `digits`. See `compare`.

        Returns
        -------
        str or None
            One table element, which needs no style sheet, if there is no `path`.

        Examples
        --------
        >>> import spillreg
        >>> result = spillreg.fit("Y ~ peers(D)", spillreg.datasets.households(seed=0))
        >>> result.to_html().startswith("<table")
        True
        """
        text = plain.web(self._table(style | {MEDIUM: "document"}))
        return deliver(text, text.encode(), path, overwrite)

    @overload
    def to_csv(self, path: None = None, **style: Any) -> str: ...

    @overload
    def to_csv(self, path: PathLike, **style: Any) -> None: ...

    def to_csv(
        self, path: PathLike | None = None, *, overwrite: bool = False, **style: Any
    ) -> str | None:
        """The table's numbers as comma-separated text, at full precision.

        Parameters
        ----------
        path : str or path, optional
            The file to write, in UTF-8.
        overwrite : bool, default False
            Replace the file if it exists.
        **style
            The table's options, such as `words`, `labels` and `keep`. See `compare`.

        Returns
        -------
        str or None
            A row for each model and coefficient, then rows for the footer and the notes,
            if there is no `path`.

        Examples
        --------
        >>> import spillreg
        >>> result = spillreg.fit("Y ~ lim(D)", spillreg.datasets.households(seed=0))
        >>> result.to_csv().split(",")[:4]
        ['model', 'term', 'estimate', 'std_error']
        """
        text = plain.csv(self._table(style))
        return deliver(text, csv_bytes(text), path, overwrite)

    @overload
    def to_latex(self, path: None = None, **style: Any) -> str: ...

    @overload
    def to_latex(self, path: PathLike, **style: Any) -> None: ...

    def to_latex(
        self,
        path: PathLike | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
        notation: bool | Literal["always"] = True,
        overwrite: bool = False,
        **style: Any,
    ) -> str | None:
        """The table in LaTeX, for the booktabs package.

        It fits A4 or US letter with one-inch margins. A wide table wraps its headers, then takes a
        font of 10 or 9 points, and is then split into panels. A long one continues on a new page.

        Parameters
        ----------
        path : str or path, optional
            The file to write, in UTF-8.
        caption : str, optional
            The caption, as plain text. With a caption or a label, the table floats.
        label : str, optional
            The key by which the paper refers to it, such as "tab:main".
        notation : bool or "always", default True
            Name effects in the paper's notation, which a note defines, if the fits are like the
            paper's: of a binary treatment with a one-letter name, in groups. Other fits have
            words, unless this is "always". With False, rows keep their coefficients' names.
        overwrite : bool, default False
            Replace the file if it exists.
        **style
            The table's options, such as `words`, `labels` and `digits`. See `compare`.

        Returns
        -------
        str or None
            Text to save and read into a document, if there is no `path`.

        Examples
        --------
        >>> import spillreg
        >>> result = spillreg.fit("Y ~ peers(D)", spillreg.datasets.households(seed=0))
        >>> "Direct effect" in result.to_latex(caption="Attendance", words=True)
        True
        """
        if isinstance(notation, str):
            options.choice(notation, "notation", ("always",))
            medium = "notation"
        else:
            medium = "latex" if notation else "document"
        text = latex(self._table(style | {MEDIUM: medium}), caption, label)
        return deliver(text, text.encode(), path, overwrite)

    @overload
    def to_docx(self, path: None = None, **style: Any) -> bytes: ...

    @overload
    def to_docx(self, path: PathLike, **style: Any) -> None: ...

    def to_docx(
        self,
        path: PathLike | None = None,
        *,
        caption: str | None = None,
        overwrite: bool = False,
        **style: Any,
    ) -> bytes | None:
        """The table as a Word file, with its rows in words. It needs the "word" extra.

        A table that is too wide for an upright page is split into panels.

        Parameters
        ----------
        path : str or path, optional
            The file to write.
        caption : str, optional
            A line to put above the table.
        overwrite : bool, default False
            Replace the file if it exists.
        **style
            The table's options. With `words=False`, rows keep their coefficients' names.

        Returns
        -------
        bytes or None
            The file's content, if there is no `path`.

        Examples
        --------
        >>> import spillreg
        >>> result = spillreg.fit("Y ~ lim(D)", spillreg.datasets.households(seed=0))
        >>> result.to_docx(caption="Attendance")[:2]
        b'PK'
        """
        table = self._table({"words": True} | style | {MEDIUM: "document"})
        content = word(table, caption)
        return deliver(content, content, path, overwrite)

    @overload
    def to_xlsx(self, path: None = None, **style: Any) -> bytes: ...

    @overload
    def to_xlsx(self, path: PathLike, **style: Any) -> None: ...

    def to_xlsx(
        self, path: PathLike | None = None, *, overwrite: bool = False, **style: Any
    ) -> bytes | None:
        """The table as a workbook, in which the estimates are numbers at full precision.

        Parameters
        ----------
        path : str or path, optional
            The file to write.
        overwrite : bool, default False
            Replace the file if it exists.
        **style
            The table's options, such as `words`, `labels` and `digits`. See `compare`.

        Returns
        -------
        bytes or None
            The file's content, if there is no `path`.

        Examples
        --------
        >>> import spillreg
        >>> result = spillreg.fit("Y ~ lim(D)", spillreg.datasets.households(seed=0))
        >>> result.to_xlsx()[:2]
        b'PK'
        """
        content = workbook(self._table(style | {MEDIUM: "document"}))
        return deliver(content, content, path, overwrite)

    def __repr__(self) -> str:
        return plain.text(self._table({}))

    def _repr_html_(self) -> str:
        return self.to_html()


def changed(look: _Look, changes: dict[str, Any]) -> _Look:
    given = {name: value for name, value in changes.items() if name != MEDIUM}
    options.require_known(given, [f.name for f in fields(look) if f.name != "medium"], "A table")
    return replace(look, **given, medium=changes.get(MEDIUM, look.medium))


def deliver(
    result: _Result, content: bytes, path: PathLike | None, overwrite: bool
) -> _Result | None:
    """Write the `content` to the file, or give the `result` if there is no file."""
    if path is None:
        return result
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f'`path` must be the name of a file, such as "table.tex", not {path!r}.')
    target = Path(path).expanduser()
    if not target.parent.is_dir() or target.is_dir():
        raise OptionError(f"{path} must name a file in a folder that exists.")
    if target.exists() and not overwrite:
        raise OptionError(
            f"{path} exists. Choose another name, or pass overwrite=True to replace it."
        )
    save(target, content)
    return None
