"""Users' text, made to stay text in each output format."""

from __future__ import annotations

import re

_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "−": "$-$",
    "†": r"\dag{}",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
}
# An underscore inside a word, and brackets that no link target follows, are plain in Markdown.
_MARKDOWN = re.compile(r"[\\`*|~$]|(?<![^\W_])_|_(?![^\W_])|(?<=\])[(\[]")


def one_line(text: str) -> str:
    return " ".join(text.split())


def latex(text: str) -> str:
    escaped = "".join(_LATEX.get(char, char) for char in one_line(text))
    escaped = re.sub("-(?=-)", "-{}", escaped)
    # After the \\ that ends a row, LaTeX would read [ or * as an argument.
    return "{}" + escaped if escaped.startswith(("[", "*")) else escaped


def markdown(text: str) -> str:
    """For a table's cell, or for a place in a paragraph other than its start."""
    text = one_line(text).replace("&", "&amp;").replace("<", "&lt;")
    return _MARKDOWN.sub(lambda match: "\\" + match[0], text)


def spreadsheet(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the text as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
