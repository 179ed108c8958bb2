"""Random frames and text, for the readers, the formula language and the tables."""

import numpy as np
import pandas as pd

from worlds.groups import roster

WORDS = ["north", "Peña", "a, b", 'say "hi"', "two\nlines", "x;y", "été", "R2"]

UNARY = [
    "np.abs({})",
    "({}).fillna(1.5)",
    "({}).diff()",
    "({}).shift(-1)",
    "({}).cumsum()",
    "({}).rank()",
    "({}).ffill()",
    "({}).replace(np.nan, 0)",
    "({}).clip(-1, 1)",
    "({}).rolling(3, min_periods=1).mean()",
    '({}).groupby(school).transform("mean")',
    "({}).map(lambda v: v * 2)",
    "own({})",
    "(-{})",
]

BINARY = [
    "({} + {})",
    "({} * {})",
    "({} - ({}).median())",
    "np.fmax({}, {})",
    "({}).add({}, fill_value=0)",
    "({}).fillna({})",
    "({}).where(male == 1, {})",
    "({} + np.where(grade > 1, {}, 0))",
]

ALPHABETS = ["abcdefghijklmnop", "WMWM@%", "il.,'", r"&%$#_{}\~^<>|*[]=-", "éñçÅøß×≤βΩ", "0123"]


def baseline_variables(design, rng):
    """A category of whole villages, one of units, one with a level of 1%, and a number."""
    village, score = design.roster["village"].to_numpy(), design.level
    shock = rng.normal(size=design.villages)[village]
    by_village = pd.Series(score).groupby(village).transform("mean") + shock
    noisy = score + 0.5 * shock + rng.normal(size=len(score))
    return {
        "region": pd.qcut(by_village, 3, labels=["north", "south", "west"]),
        "job": pd.qcut(noisy, [0, 0.5, 0.8, 0.95, 1], labels=False),
        "rare": rng.choice(["a", "b", "c"], len(score), p=[0.7, 0.29, 0.01]),
        "score": noisy,
    }


def random_frame(seed, rows=None):
    rng = np.random.default_rng(seed)
    rows = rows or int(rng.integers(30, 400))
    frame = pd.DataFrame(
        {
            "count": rng.integers(-50, 10**6, rows),
            "score": (rng.normal(size=rows) * 10.0 ** rng.integers(-2, 6)).round(6),
            "incomplete": np.where(rng.random(rows) < 0.2, np.nan, rng.integers(0, 9, rows) / 4),
            "code": [f"{k:04d}" for k in rng.integers(0, 500, rows)],
            "word": rng.choice(WORDS[: rng.integers(2, 9)], rows),
        }
    )
    return frame[rng.permutation(frame.columns)]


def random_code(rng, depth):
    if not depth:
        return rng.choice(["x", "y", "age", "df.x", 'df["y"]'])
    form = rng.choice(UNARY + BINARY)
    return form.format(*(random_code(rng, rng.integers(depth)) for _ in range(form.count("{}"))))


def awkward_frame(seed):
    """Columns with gaps, under a shuffled, filtered, repeated or text index."""
    rng, df = np.random.default_rng(seed), roster(seed, groups=80)
    df[["x", "y", "age"]] = df[["x", "y", "age"]].mask(rng.random((len(df), 3)) < 0.1)
    return [
        df.sort_values("w"),
        df[df["household"] % 5 > 0],
        df.set_axis(df.index % 11),
        df.set_axis([f"r{k}" for k in rng.permutation(len(df))]),
    ][seed % 4]


def random_condition(rng, depth):
    """A condition as typed in a formula, and in pandas' nullable types."""
    if not depth:
        value = rng.choice(["x", "y", "x.shift()", "y.diff()", "np.sqrt(x + 1)"])
        typed = rng.choice(["{} > 0.5", "{}.gt(0.5)", "np.greater({}, 0.5)", "0.5 < {} < 99"])
        return typed.format(value), f"(({value} > 0.5).astype('boolean').mask({value}.isna()))"
    (a, first), (b, second) = (random_condition(rng, rng.integers(depth)) for _ in range(2))
    typed, nullable = [
        ("({}) and ({})", "({} & {})"),
        ("({}) | ({})", "({} | {})"),
        ("not (({}) or ({}))", "~({} | {})"),
        ("np.logical_and({}, ~({}))", "({} & ~{})"),
    ][rng.integers(4)]
    return typed.format(a, b), nullable.format(first, second)


def random_text(rng, most):
    def word():
        letters = rng.choice(list(ALPHABETS[rng.integers(len(ALPHABETS))]), rng.geometric(0.15))
        return "".join(letters) * rng.choice([1, 6], p=[0.97, 0.03])

    return " ".join(word() for _ in range(rng.integers(1, most + 1)))
