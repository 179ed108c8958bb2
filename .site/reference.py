"""The API reference: a page for each name in an `__all__`, and one of the commands' help."""

import contextlib
import importlib
import inspect
import io
import os
from pathlib import Path
from typing import Any

import manual_links

from spillreg import cli

MODULES = [
    "spillreg",
    "spillreg.terms",
    "spillreg.design",
    "spillreg.datasets",
    "spillreg.warnings",
]


def write(source: Path) -> list[str]:
    """Write the pages under `source`, and return those that the sidebar lists first."""
    folder = source / "reference"
    folder.mkdir()
    for module in MODULES:
        _write_module(folder, module)
    _write(folder / "commands.rst", "Commands", _commands())
    return [f"reference/{name}" for name in [*MODULES, "commands"]]


def _write_module(folder: Path, name: str) -> None:
    module = importlib.import_module(name)
    members = {key: getattr(module, key) for key in module.__all__}
    lines = [f".. automodule:: {name}", ""]
    pages = []
    for heading in ("Functions", "Classes", "Errors and warnings"):
        keys = [key for key, value in members.items() if _heading(value) == heading]
        if keys:
            lines += [heading, "-" * len(heading), "", *_overview(keys)]
        for key in keys:
            directive = _directive(f"{name}.{key}", members[key])
            if heading == "Errors and warnings":
                lines += directive
                continue
            # `fit` and `Fit` must not share a file where names ignore case.
            pages.append(f"{name}.{key}" + ("-class" if heading == "Classes" else ""))
            _write(folder / f"{pages[-1]}.rst", key, [f".. currentmodule:: {name}", "", *directive])
    if pages:
        lines += [".. toctree::", "   :hidden:", "", *(f"   {page}.rst" for page in pages)]
    _write(folder / f"{name}.rst", name, lines)


def _heading(value: Any) -> str | None:
    if not inspect.isclass(value):
        return "Functions" if callable(value) else None
    return "Errors and warnings" if issubclass(value, Exception) else "Classes"


def _overview(names: list[str]) -> list[str]:
    """A table of some objects, each with the first line of its docstring."""
    return [".. autosummary::", "   :nosignatures:", "", *(f"   {name}" for name in names), ""]


def _directive(name: str, value: Any) -> list[str]:
    if not inspect.isclass(value):
        return [f".. autofunction:: {name}", ""]
    if issubclass(value, Exception):
        # `SpillregWarning` is in two modules, and may be indexed only once.
        is_repeat = name == "spillreg.warnings.SpillregWarning"
        return [
            f".. autoexception:: {name}",
            "   :show-inheritance:",
            "   :no-index:" * is_repeat,
            "",
        ]
    # Users get these classes from functions, so their constructors are not shown.
    return [f".. autoclass:: {name}()", "   :members:", "   :inherited-members: Mapping", ""]


def _commands() -> list[str]:
    os.environ["COLUMNS"] = "88"
    lines = [cli.EXIT_STATUS, ""]
    for name in cli.COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
            cli.main([name, "--help"])
        heading = f"spillreg {name}"
        lines += [heading, "-" * len(heading), "", *manual_links.sentence(rf"\b{heading}\b")]
        lines += [".. code-block:: text", ""]
        lines += [f"   {line}" for line in shown.getvalue().splitlines()] + [""]
    return lines


def _write(page: Path, title: str, lines: list[str]) -> None:
    page.write_text("\n".join([title, "=" * len(title), "", *lines, ""]), "utf-8")
