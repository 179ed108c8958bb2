"""Imports run one way, and one package owns formulaic's internals."""

import ast
import functools
import graphlib
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import spillreg

PACKAGE = Path(spillreg.__file__).parent
#: A folder may import those before it.
LAYERS = ["core", "data", "exposure", "assignment", "formula", "estimation", "inference"]
LAYERS += ["checks", "design", "report", "api", "replication", "cli"]


@functools.cache
def nodes_of(path):
    """A file's imports and classes."""
    nodes = ast.walk(ast.parse(path.read_text("utf-8")))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom | ast.ClassDef)]


def imports():
    files = {
        ".".join(("spillreg", *path.relative_to(PACKAGE).with_suffix("").parts)).removesuffix(
            ".__init__"
        ): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = {}
    for name, path in files.items():
        graph[name] = set()
        for node in nodes_of(path):
            if isinstance(node, ast.ImportFrom):
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {module if module in files else node.module for module in inner}
    return graph


def test_imports_follow_the_layers_without_cycles():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > len(LAYERS)
    rank = {f"spillreg.{layer}": position for position, layer in enumerate(LAYERS)}
    for name, used in graph.items():
        if name == "spillreg.design":  # Its public names are served lazily, from the top layer.
            continue
        own, *others = (rank.get(".".join(module.split(".")[:2])) for module in (name, *used))
        assert own is None or all(other is None or other <= own for other in others), name


def test_one_package_reaches_into_formulaic():
    documented = {"formulaic", "formulaic.errors", "formulaic.parser", "formulaic.utils.context"}
    reaching = {
        name
        for name, used in imports().items()
        if any(module.startswith("formulaic") for module in used - documented)
    }
    assert {".".join(name.split(".")[:3]) for name in reaching} == {"spillreg.formula.internals"}


def test_a_fit_loads_neither_the_planning_tools_nor_heavy_libraries():
    code = (
        "import sys, spillreg;"
        "fit = spillreg.fit('Y ~ peers(D)', spillreg.datasets.households(), engine='moments');"
        "fit.summary(), fit.diagnose();"
        "unneeded = ('spillreg.design', 'linearmodels', 'matplotlib', 'statsmodels');"
        "print([name for name in sys.modules if name.startswith(unneeded)])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in PACKAGE.rglob("*.py"):
        for node in nodes_of(path):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(path.name)
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}


def test_no_module_imports_a_private_name():
    for path in PACKAGE.rglob("*.py"):
        for node in nodes_of(path):
            if isinstance(node, ast.ImportFrom):
                names = [alias.name for alias in node.names]
                assert not [name for name in names if re.match("_[^_]", name)], path.name


def test_the_public_classes_live_together():
    values = [getattr(m, name) for m in (spillreg, spillreg.design) for name in m.__all__]
    classes = [v for v in values if isinstance(v, type) and not issubclass(v, Exception)]
    assert {value.__module__.split(".")[1] for value in classes} == {"api"}


def test_the_oracles_import_nothing_from_the_package():
    tests = Path(__file__).parent
    local = {path.stem for path in tests.iterdir()}
    for path in (tests / "oracles.py", tests / "truths.py"):
        nodes = nodes_of(path)
        used = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        used += [name.name for node in nodes if isinstance(node, ast.Import) for name in node.names]
        assert not {module.split(".")[0] for module in used} & {"spillreg", *local}, path.name


def test_reports_take_a_fits_meaning_from_its_estimand():
    """They may ask a vocabulary for words, but never a sample what its treatment is."""
    decided = {"offer", "is_offer", "has_random_groups", "moves_units"}
    for path in (PACKAGE / "report").rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        asked = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        assert not asked & decided, path.name
