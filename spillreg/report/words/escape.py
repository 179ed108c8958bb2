"""Users' text, made to stay text in each output format."""

from __future__ import annotations

import html as markup
import re
import unicodedata

#: The Greek letters that LaTeX has a symbol for, in pdfLaTeX too.
_GREEK = {
    char: unicodedata.name(char).split()[-1].replace("LAMDA", "LAMBDA").capitalize()
    for char in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
}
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
    "†": r"$\dagger$",
    "‡": r"$\ddagger$",
    "×": r"$\times$",
    "“": "``",
    "”": "''",
    "≠": r"$\neq$",
    **{char: f"$\\{name.lower() if char.islower() else name}$" for char, name in _GREEK.items()},
    "≤": r"$\leq$",
    "≥": r"$\geq$",
}
# An underscore inside a word, and brackets that no link target follows, are plain in Markdown.
_MARKDOWN = re.compile(r"[\\`*|~$]|(?<![^\W_])_|_(?![^\W_])|(?<=\])[(\[]")
#: Control characters other than white space, invisible marks, and what XML cannot hold.
_UNWRITABLE = re.compile(
    "[\x00-\x08\x0e-\x1b\x7f-\x84\x86-\x9f\u200b\ud800-\udfff\ufeff\ufffe\uffff]"
)


def one_line(text: str) -> str:
    """With single spaces, and without control characters."""
    return " ".join(_UNWRITABLE.sub("", text).split())


def html(text: str) -> str:
    return markup.escape(one_line(text))


def latex(text: str) -> str:
    escaped = "".join(
        _LATEX.get(char, char) for char in unicodedata.normalize("NFC", one_line(text))
    )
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
