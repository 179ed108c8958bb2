"""What every table can be written as."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from spillreg.core import options
from spillreg.core.errors import OptionError
from spillreg.core.saving import save
from spillreg.report import documents, formats
from spillreg.report.table import Look, Table

_Look = TypeVar("_Look", bound=Look)
PathLike = str | os.PathLike[str]


class Exportable(ABC):
    """Each `to_...` method takes the table's options, in place of those that it was made with."""

    @abstractmethod
    def _table(self, changes: dict[str, Any]) -> Table: ...

    def to_frame(self, **style: Any) -> pd.DataFrame:
        """The table as text. `tidy` has the numbers."""
        return formats.frame(self._table(style))

    def to_markdown(self, **style: Any) -> str:
        return formats.markdown(self._table(style))

    def to_html(self, **style: Any) -> str:
        return formats.web(self._table(style))

    def to_csv(self, **style: Any) -> str:
        """A row for each model and coefficient, with the numbers at full precision."""
        return formats.csv(self._table(style))

    def to_latex(
        self,
        *,
        caption: str | None = None,
        label: str | None = None,
        notation: bool = True,
        **style: Any,
    ) -> str:
        """A table for the booktabs package, which floats if it has a `caption` or a `label`.

        Effects are named in the paper's notation, unless `notation` is false or they have labels.
        """
        return formats.latex(self._table(style), caption, label, notation)

    def to_docx(
        self,
        path: PathLike | None = None,
        *,
        caption: str | None = None,
        overwrite: bool = False,
        **style: Any,
    ) -> bytes | None:
        """Write a Word file, or without a `path` give its bytes. It needs the "word" extra."""
        return _deliver(documents.word(self._table(style), caption), path, overwrite)

    def to_xlsx(
        self, path: PathLike | None = None, *, overwrite: bool = False, **style: Any
    ) -> bytes | None:
        """Write a workbook, or without a `path` give its bytes."""
        return _deliver(documents.workbook(self._table(style)), path, overwrite)

    def __repr__(self) -> str:
        return formats.text(self._table({}))

    def _repr_html_(self) -> str:
        return self.to_html()


def changed(look: _Look, changes: dict[str, Any]) -> _Look:
    options.require_known(changes, [field.name for field in fields(look)], "A table")
    return replace(look, **changes)


def _deliver(content: bytes, path: PathLike | None, overwrite: bool) -> bytes | None:
    if path is None:
        return content
    target = Path(path).expanduser()
    if not target.parent.is_dir() or target.is_dir():
        raise OptionError(f"{path} must name a file in a folder that exists.")
    if target.exists() and not overwrite:
        raise OptionError(
            f"{path} exists. Choose another name, or pass overwrite=True to replace it."
        )
    save(target, content)
    return None
