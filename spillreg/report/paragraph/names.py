"""The user's columns, as they stand in the middle of a sentence."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from spillreg.exposure.rules.wording import series
from spillreg.report.variable_words import variable

PEER_SUMMARIES = ("peer_mean(", "peer_sum(")


def name(text: str, labels: Mapping[str, str]) -> str:
    """A column, a factor or an interaction."""
    words = variable(text, labels)
    is_ours = text not in labels and text.startswith(PEER_SUMMARIES)
    return f"the {words[0].lower()}{words[1:]}" if is_ours else words


def names(texts: Iterable[str], labels: Mapping[str, str]) -> str:
    """Such as "age, male and grade"."""
    return series(dict.fromkeys(name(text, labels) for text in texts))


def identifier(columns: Iterable[str], labels: Mapping[str, str]) -> str:
    """The columns that together identify a set of rows, such as "school × grade"."""
    return " × ".join(labels.get(column, column) for column in columns)
