"""What a column's name suggests about its role in an edge list."""

from __future__ import annotations

import re

#: Words that say only that a column holds ids.
_ID = "id|ids|node|vertex|code|key|name|no|num|number|fid"
_SOURCE = "source|src|from|ego|sender|nominator|origin|respondent"
_TARGET = "target|dst|dest|destination|to|alter|receiver|recipient|nominee"
_NOMINATION = (
    "(best)?friend|peer|neighbou?r|partner|contact|buddy|named|nom|nomination|amig[oa]|ami|freund"
)
#: Stems that number the two ends of a pair, as in id1 and id2, and programs' default names.
_EITHER_END = "|[a-z]|var|col|column|field|unnamed|end|person|student|unit|hh|household|user"
_TIME = "time|wave|year|round|period|date|month|week|day|quarter|semester|term|visit"
_WEIGHT = (
    "w|wt|weight|weighted|strength|intensity|frequency|freq|count|value|link|linked|tie|edge|"
    "connected|calls"
)
_DISTANCE = "d|dist|distance|distancia|km|kilomet(er|re)|m|met(er|re)|mile"
_ROW_NAME = re.compile(
    r"|column \d+|Unnamed: [\d.]+|X(\.\d+)?|\.\.\.\d+|_?index|level_\d|row[ ._]?(name|id)?s?"
    r"|__index_level_\d__|_duplicated_\d+"
)


def stem(name: str) -> str:
    """A name without its numbers and words for an id: friend1_id and FriendID2 give "friend"."""
    words = [word for word in _words(name) if not re.fullmatch(_ID, word)]
    return re.sub(r"(?<=\w\w)id$", "", " ".join(words))


def letters(name: str) -> str:
    """A name without its numbers, in which friend1_id and friend2_id agree."""
    return " ".join(_words(name))


def says_source(name: str) -> bool:
    return _is(name, _SOURCE)


def says_target(name: str) -> bool:
    return _is(name, _TARGET)


def says_named(name: str) -> bool:
    """Whether the name is one for who is named, such as `target` or `best_friend`."""
    return _is(name, f"{_TARGET}|(best |close )?({_NOMINATION})")


def says_either_end(name: str) -> bool:
    return _is(name, _EITHER_END)


def says_time(name: str) -> bool:
    return _has(name, _TIME)


def says_no_id(name: str) -> bool:
    """Whether the whole name is one for a time or a weight."""
    return _is(name, f"(survey )?({_TIME})|weight")


def says_weight(name: str) -> bool:
    return _has(name, _WEIGHT)


def says_distance(name: str) -> bool:
    return _has(name, _DISTANCE)


def says_row_name(name: str) -> bool:
    """Whether it is what R, pandas or `read` call a column that was saved without a name."""
    return bool(_ROW_NAME.fullmatch(name))


def is_numbered_by_time(name: str) -> bool:
    """Whether a name's number is a year or a wave, as in friend2019 or friend_w2."""
    return bool(re.search(r"(?<!\d)(19|20)\d\d(?!\d)|[_. ][wtr]\d", name)) or says_time(name)


def pattern(text: str) -> str:
    """The form of an id, in which "S017" and "S4" agree."""
    return re.sub(r"\d+", "0", text)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def _is(name: str, words: str) -> bool:
    return bool(re.fullmatch(f"({words})s?", stem(name)))


def _has(name: str, words: str) -> bool:
    return any(re.fullmatch(f"({words})s?", word) for word in _words(name))
