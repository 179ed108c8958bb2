"""Checks the public interface's docstrings. `python tests/docstrings.py [TEXT]` lists the faults.

With TEXT, it lists only those of the objects whose name or file contains it.
"""

import dataclasses
import doctest
import functools
import importlib
import inspect
import re
import sys

from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

MODULES = [
    "spillreg",
    "spillreg.design",
    "spillreg.datasets",
    "spillreg.terms",
    "spillreg.warnings",
]
#: numpydoc's checks that are not held: where the quotes stand (GL01), an extended summary (ES01),
#: See Also (SA01), and a summary in the imperative (SS05).
WAIVED = {"GL01", "ES01", "SA01", "SS05"}
#: A property needs only its summary, and so does a class of error or warning.
WAIVED_IF_SIMPLE = {"EX01", "RT01", "PR01"}
#: Classes that are exported for type annotations, and have no public members.
OPAQUE = {"spillreg.Nearby", "spillreg.Network"}


def public():
    """Each public function, class, method and property, by its dotted name."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.ismodule(value):
                continue
            found[f"{module.__name__}.{name}"] = value
            if f"{module.__name__}.{name}" in OPAQUE:
                continue
            if inspect.isclass(value) and not issubclass(value, Exception):
                for key in dir(value):
                    member = inspect.getattr_static(value, key)
                    is_own = str(getattr(_function(member), "__module__", "")).startswith(
                        "spillreg"
                    )
                    if not key.startswith("_") and is_own:
                        found[f"{module.__name__}.{name}.{key}"] = member
    return found


def _function(member):
    if isinstance(member, functools.cached_property):
        return member.func
    return member.fget if isinstance(member, property) else member


def faults(name, value):
    """What numpydoc finds, and each public field that a class's Attributes leave out."""
    waived = set(WAIVED)
    if not inspect.isfunction(value):
        waived |= WAIVED_IF_SIMPLE
    found = [f"{code} {text}" for code, text in validate(name)["errors"] if code not in waived]
    if inspect.isfunction(value):
        found += false_defaults(value)
    if dataclasses.is_dataclass(value) and name not in OPAQUE:
        listed = {entry.name for entry in NumpyDocString(inspect.getdoc(value))["Attributes"]}
        fields = {field.name for field in dataclasses.fields(value) if field.name[0] != "_"}
        found += [f"Attributes leaves out `{field}`" for field in sorted(fields - listed)]
    return found


def false_defaults(function):
    """A parameter's line must say "default" and the value, or "optional" if that is None."""
    parameters = inspect.signature(function).parameters
    for entry in NumpyDocString(inspect.getdoc(function) or "")["Parameters"]:
        stated = re.search(r", default (.*)$", entry.type)
        for name in filter(parameters.__contains__, entry.name.split(", ")):
            default = parameters[name].default
            if default is inspect.Parameter.empty:
                is_true = not stated and "optional" not in entry.type
            elif stated:
                is_true = stated[1].strip("`").replace('"', "'") in (repr(default), str(default))
                is_true = is_true or (isinstance(default, float) and stated[1] == f"{default:g}")
            else:
                is_true = default in (None, ()) and entry.type.endswith("optional")
            if not is_true:
                yield f"`{name} : {entry.type}` does not state the default, {default!r}"


def failed_examples(name, value):
    """The number of a docstring's examples that fail. Each stands alone, with its own imports."""
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(value) or "", {}, name, None, 0)
    return doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed


if __name__ == "__main__":
    for name, value in public().items():
        source = inspect.getsourcefile(inspect.unwrap(_function(value)))
        if all(text in name or text in source for text in sys.argv[1:]):
            for fault in faults(name, value):
                print(f"{name}: {fault}")
            failed_examples(name, value)
