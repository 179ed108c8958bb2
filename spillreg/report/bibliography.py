"""The sources of the methods, read from the BibTeX file that ships beside this module."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import resources

from spillreg.exposure.rules.vocabulary import series

# The file is our own, and has one field to a line.
_ENTRY = re.compile(r"^@\w+\{(\w+),\n.*?^\}$", re.MULTILINE | re.DOTALL)
_FIELD = re.compile(r"^ +(\w+) = \{(.*)\},?$", re.MULTILINE)


@dataclass(frozen=True)
class BibEntry:
    """One entry: its `bibtex` as the file has it, and its `fields` as plain text."""

    key: str
    bibtex: str
    fields: Mapping[str, str]

    @property
    def surnames(self) -> tuple[str, ...]:
        return tuple(name.partition(",")[0] for name in self.fields["author"].split(" and "))

    @property
    def authors(self) -> str:
        """As a citation names them: up to three in full, and otherwise the first with "et al."."""
        return series(self.surnames) if len(self.surnames) <= 3 else f"{self.surnames[0]} et al."

    @property
    def entry(self) -> str:
        """For a user's bibliography. The standard styles ignore `eprint`, so a note repeats it."""
        if "eprint" not in self.fields:
            return self.bibtex
        fields = self.bibtex.removesuffix("\n}")
        return f"{fields},\n  note = {{arXiv:{self.fields['eprint']}}}\n}}"

    def reference(self, year: str | None = None) -> str:
        """The entry in a list of references, with only the fields that it has."""
        fields = self.fields
        first, *others = fields["author"].split(" and ")
        authors = series([first, *(" ".join(name.split(", ")[::-1]) for name in others)])
        issue = f"({fields['number']})" if "number" in fields else ""
        volume = fields["volume"] + issue if "volume" in fields else fields.get("number")
        outlet = " ".join(filter(None, (fields.get("journal"), volume)))
        parts = [
            f"{authors} ({year or fields['year']})",
            fields["title"],
            ": ".join(filter(None, (outlet, fields.get("pages")))),
            "eprint" in fields and f"arXiv:{fields['eprint']}",
        ]
        text = " ".join(part if part.endswith("?") else f"{part}." for part in parts if part)
        return f"{text} https://doi.org/{fields['doi']}" if "doi" in fields else text


@cache
def bibliography() -> Mapping[str, BibEntry]:
    """Every source, by its BibTeX key."""
    text = resources.files(__package__).joinpath("references.bib").read_text("utf-8")
    return {
        entry[1]: BibEntry(entry[1], entry[0], {k: _plain(v) for k, v in _FIELD.findall(entry[0])})
        for entry in _ENTRY.finditer(text)
    }


def years(keys: Iterable[str]) -> dict[str, str]:
    """Some sources' years, in the order of a list of references.

    Two works of the same authors and year get letters in the order of their keys, as in plainnat.
    """
    sources = [bibliography()[key] for key in set(keys)]
    sources.sort(key=lambda s: (s.surnames, s.fields["year"], s.key))
    cited = [(source.authors, source.fields["year"]) for source in sources]
    return {
        source.key: both[1] + chr(ord("a") + cited[:k].count(both)) * (cited.count(both) > 1)
        for k, (source, both) in enumerate(zip(sources, cited, strict=True))
    }


def _plain(value: str) -> str:
    return re.sub(r"[{}]", "", value).replace(r"\&", "&").replace("--", "–")
