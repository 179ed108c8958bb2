"""A command's messages name its flags."""

import pytest

from spillreg.cli.fit_flags import KEYWORDS
from spillreg.cli.spelling import with_flags

NAMES = ["strata", "clusters", "group", "time", "x", "lat", "lon", "subset", "bandwidth", "sizes"]
FLAGS = {name: f"--{name}" for name in NAMES} | KEYWORDS


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ('Pass assignment=spillreg.randomized(strata="school").', "Pass --strata school."),
        ('Pass randomized(strata=["a", "b"], p=0.5).', "Pass --strata a --strata b --p 0.5."),
        ("Declare randomized(), or pass group=.", "Declare --randomized, or pass --group."),
        ('Pass subset="age > 9".', "Pass --subset 'age > 9'."),
        ('Use nearby(3, lat="gps", lon="gps").', "Use --radius 3 --lat gps --lon gps."),
        ("Then read(path, labels=False) keeps them.", "Then --no-labels keeps them."),
        ('The ties have `n`. Pass weight="n".', "The ties have `n`. Pass --tie-weight n."),
        ("`bandwidth` must be whole.", "--bandwidth must be whole."),
        ("Pass bandwidth=3 (--bandwidth 3 on the command line).", "Pass --bandwidth 3."),
        ("Declare randomized(groups=True).", "Declare --random-groups."),
        ("Write lim(D, weight=pop) for ties, or its weight=pop.", None),
        ("lim takes weight= and by=.", None),
        ('`I(f(time="a"))` and spill[x=1,S=2] are empty at time=2.', None),
        ("Pass randomized(draw=...).", None),
    ],
)
def test_keywords_become_flags_and_terms_stay(python, command):
    assert with_flags(python, FLAGS) == (command or python)
