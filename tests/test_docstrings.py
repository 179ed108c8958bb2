"""The public docstrings follow numpydoc, agree with the signatures, and have examples that run."""

import doctest
import importlib
import pkgutil

import docstrings
import pytest
from matplotlib import pyplot

import spillreg

PUBLIC = docstrings.public()
MODULES = ["spillreg", *(m.name for m in pkgutil.walk_packages(spillreg.__path__, "spillreg."))]


def test_public_docstrings_are_complete():
    found = {name: docstrings.faults(name, value) for name, value in PUBLIC.items()}
    assert {"spillreg.fit", "spillreg.Fit.policy", "spillreg.terms.peers"} <= set(found)
    assert {name: faults for name, faults in found.items() if faults} == {}


@pytest.mark.parametrize(
    ("line", "is_true"),
    [
        ("draws : int, default 99", True),
        ("draws : int, default 999", False),
        ("draws : int, optional", False),
        ("draws : int", False),
    ],
)
def test_a_false_default_is_found(line, is_true):
    def function(draws=99): ...

    function.__doc__ = f"Draw.\n\nParameters\n----------\n{line}\n    How many.\n"
    assert (list(docstrings.false_defaults(function)) == []) == is_true


def test_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for module in map(importlib.import_module, MODULES):
        # An example stands alone: it sees none of its module's names.
        for example in doctest.DocTestFinder().find(module, globs={}):
            runner.run(example)
            pyplot.close("all")
    assert runner.tries > len(PUBLIC)
    assert runner.failures == 0
