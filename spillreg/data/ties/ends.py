"""Which column of an edge list is the source (who names a peer), and which are the targets.

They are the first two, unless names or values show otherwise. Where that leaves a doubt, a warning
or an error gives the arguments that settle it.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from spillreg.core.errors import DataError, OptionError, warn
from spillreg.core.spelling import option
from spillreg.data.ties import names
from spillreg.data.ties.edge_list import quoted
from spillreg.data.ties.evidence import ValuesByColumn


def choose_ends(
    values: ValuesByColumn,
    columns: Sequence[str],
    source: str | None,
    targets: Sequence[str],
    distances: bool = False,
) -> tuple[str, list[str]]:
    """The source and the targets, among `columns`. Distances have one target and no direction."""
    if source and targets:
        return source, list(targets)
    free = [name for name in columns if name not in (source, *targets)]
    needed = (source is None) + (not targets)
    if len(free) < needed:
        raise DataError(
            "The ties need two columns: the source (who names a peer) and the target (who is "
            f"named). They have {quoted(columns)}."
        )
    if len(possible := [name for name in free if not names.says_no_id(name)]) >= needed:
        free = possible
    while len(free) > needed and _numbers_the_rows(values, free, needed):
        free = free[1:]
    if source:
        return source, _targets(values, source, free, distances)
    if targets:
        first = next(filter(names.says_source, free), free[0])
        _warn_of_better_source(values, first, targets[0], free)
        return first, list(targets)
    first = _named_source(values, free) or free[0]
    chosen = _targets(values, first, [name for name in free if name != first], distances)
    if not names.says_source(first):
        _warn_of_better_source(values, first, chosen[0], [n for n in free if n not in chosen])
    if names.says_named(first) and not names.says_named(chosen[0]) and not distances:
        warn(
            f"`{first}` comes first, so it is read as the source (who names a peer), but its name "
            f"suggests the target (who is named). Say which: {_call(chosen[0], [first])}, or "
            f"{_call(first, chosen)}."
        )
    _warn_if_all_are_named(values, first, free)
    return first, chosen


def _warn_if_all_are_named(values: ValuesByColumn, first: str, columns: Sequence[str]) -> None:
    """Warn if the source looks like one of several nominations, so the ids lie elsewhere."""
    family = _family(first, columns)
    if not names.says_named(first) or len(family) < 2:
        return
    if len(family) == 2 and not values[family[1]].has_blanks:
        return  # The two ends of a pair.
    ids = [name for name in columns if name not in family and values[name].is_distinct]
    warn(
        f"`{first}` is read as the source (who names a peer), but {quoted(family)} all look like "
        "nominations. "
        + (
            f"Say which: {_call(ids[0], family)}, or {_call(first, family[1:])}."
            if ids
            else (
                "If the ids are row names, save them as a column. If not, pass "
                f"{option('source', first)}."
            )
        )
    )


def _named_source(values: ValuesByColumn, columns: Sequence[str]) -> str | None:
    """A column such as `source`, if another is such as `target`.

    After two columns of ids, such names are something else, as `from` and `to` may be dates.
    """
    source = next(filter(names.says_source, columns), None)
    named = next(filter(names.says_named, columns), None)
    if source is None or named is None or source in columns[:2]:
        return source if named else None
    first, second = (values[name] for name in columns[:2])
    theirs = values[source].overlap(values[named])
    if named in columns[:2]:
        return source if theirs > first.overlap(second) else None
    return source if first.overlap(second) < 0.3 and (theirs or names.says_target(named)) else None


def _numbers_the_rows(values: ValuesByColumn, columns: Sequence[str], needed: int) -> bool:
    """Whether the first column is a row number, as R and pandas save by default, and not an id."""
    lead, one, other = values[columns[0]], values[columns[1]], values[columns[needed]]
    unnamed = names.says_row_name(lead.name) and not one.name.startswith("column ")
    counts = lead.steps_of_one > 0.5 or (lead.steps_of_one >= 0 and lead.is_distinct)
    if unnamed and names.says_row_name(one.name) and len(columns) > needed + 1:
        return counts  # The file was read and saved again, and has two of them.
    if needed == 1:
        return unnamed and (counts or names.says_named(one.name))
    if not names.says_named(one.name) and names.says_named(other.name):
        return unnamed or (lead.steps_of_one == 1 and other.overlap(one) > other.overlap(lead))
    # If the numbers were ids, they would appear as targets, and not run far beyond the targets.
    may_be_ids = one.share_in(lead) >= 0.5 and (
        lead.numbers is None or one.numbers is None or lead.numbers.max() <= 1.5 * one.numbers.max()
    )
    family = _family(one.name, columns[1:])
    nominations = len(family) > 1 and (
        names.says_named(one.name) or not names.says_either_end(one.name) or len(family) > 2
    )
    if not unnamed:
        pair = one.overlap(other) >= 0.5 and not (nominations or names.says_named(one.name))
        if skipped := lead.steps_of_one == 1 and lead.codes.count > 10 and pair and not may_be_ids:
            warn(
                f"`{lead.name}` seems to number the rows, so it is not read as the source (who "
                f"names a peer). Say which: {_call(one.name, [other.name])}, or "
                f"{_call(lead.name, [one.name])}."
            )
        return skipped
    if not counts or one.texts.str.contains(r"\d[ ,;|]+\d").any():
        return False
    if nominations and other.holds_ids_of(lead, one):
        if len(family) > 2 or other.has_blanks:
            return False
    elif names.says_named(one.name):
        return other.holds_ids_of(one)
    elif not may_be_ids or (other.holds_ids_of(one) and not (family[1:] and other.has_blanks)):
        return True
    raise OptionError(
        "The first column of the ties has no name, and may number the rows or hold ids. If it "
        f"numbers them, pass {_call(one.name, [other.name])}. If it holds the ids of those who "
        f"name peers, pass {_call(lead.name, family)}."
    )


def _targets(
    values: ValuesByColumn, source: str, columns: Sequence[str], distances: bool
) -> list[str]:
    """The next column, or one whose name says so; and with it any numbered like it."""
    first = _first_target(values, source, columns)
    if distances or len(columns) == 1:
        return [first]
    ends = values[source], values[first]
    family = _family(first, columns)
    chosen = [first]
    if names.stem(first) != names.stem(source) and not _differ_in_time(family):
        chosen = [
            name
            for name in family
            if name == first
            or names.says_named(name)
            or values[name].holds_ids_of(*ends)
            or values[name].has_few_ids_of(*ends)
        ]
    doubtful = [
        name
        for name in columns
        if name not in chosen
        and (
            (name in family and names.stem(first) != names.stem(source))
            or (
                not names.says_weight(name)
                and values[name].steps_of_one != 1
                and values[name].holds_ids_of(*ends)
            )
        )
    ]
    if doubtful:
        warn(
            f"Only {quoted(chosen)} {'is' if len(chosen) == 1 else 'are'} read as who is named, "
            f"though {quoted(doubtful)} may hold ids too. Say which: {_call(source, chosen)}, or "
            f"{_call(source, chosen + doubtful)}, or {_call(first, doubtful[:1])}."
        )
    return chosen


def _first_target(values: ValuesByColumn, source: str, columns: Sequence[str]) -> str:
    if len(columns) == 1 or not (named := list(filter(names.says_named, columns))):
        return columns[0]
    if names.says_source(source) and (target := next(filter(names.says_target, named), None)):
        return target
    holding = (name for name in (columns[0], *named) if values[name].holds_ids_of(values[source]))
    return columns[0] if named == [columns[0]] else next(holding, named[0])


def _family(name: str, columns: Sequence[str]) -> list[str]:
    """The columns that are named like one, but for a number."""
    return [other for other in columns if names.letters(other) == names.letters(name)]


def _differ_in_time(family: Sequence[str]) -> bool:
    return len(family) > 1 and all(map(names.is_numbered_by_time, family))


def _warn_of_better_source(
    values: ValuesByColumn, source: str, target: str, columns: Sequence[str]
) -> None:
    """If the columns that were taken share few ids, and two others share many."""
    if not (others := [name for name in columns if name != source]):
        return
    pairs = [(name, target) for name in others] + list(pairwise([target, *others]))
    best = max(pairs, key=lambda pair: values[pair[0]].overlap(values[pair[1]]))
    theirs, ours = (values[one].overlap(values[other]) for one, other in (best, (source, target)))
    if (
        theirs > max(0.3, 2 * ours)
        and values[best[0]].codes.count > 2
        and values[target].codes.count
    ):
        warn(
            f"`{source}` is read as the source of the ties and `{target}` as the target, but they "
            f"share few ids, and {quoted(best)} share many. Say which: {_call(source, [target])}, "
            f"or {_call(best[0], best[1:])}."
        )


def _call(source: str, targets: Sequence[str]) -> str:
    return f"{option('source', source)}, {option('target', tuple(targets))}"
