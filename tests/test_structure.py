"""The public names, and the direction of the imports."""

import ast
import graphlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import diaglcm
from diaglcm._components.catalogue import COMPONENTS

ROOT = Path(diaglcm.__file__).parent
#: Each may import only from those before it.
LAYERS = [
    "_types",
    "exceptions",
    "_arrays",
    "_jet",
    "_messages",
    "_combinations",
    "_progress",
    "_parallel",
    "_data",
    "_components",
    "_likelihood",
    "_fitting",
    "_estimands",
    "_intervals",
    "_checks",
    "_estimators",
    "_report",
    "_storage",
    "_planning",
    "_models",
    "datasets",
]
MODULES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.rglob("*.py")
}


def imports(module):
    """(whether it is one of ours, its dotted name as a tuple) for each thing imported."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            yield from ((False, tuple(alias.name.split("."))) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = module[: -node.level] if node.level else ()
            source = (*package, *filter(None, (node.module or "").split(".")))
            yield from ((node.level > 0, (*source, alias.name)) for alias in node.names)


def imports_of_layer(layer):
    """(whether it is one of ours, its top name) for each import from outside the layer."""
    found = {(ours, name[0]) for m in MODULES if m[0] == layer for ours, name in imports(m)}
    return found - {(True, layer)}


def module_of(name):
    candidates = (name, (*name, "__init__"), name[:-1], (*name[:-1], "__init__"))
    return next(candidate for candidate in candidates if candidate in MODULES)


def test_every_module_has_a_layer():
    assert {p.stem for p in ROOT.iterdir() if not p.name.startswith(("__", "py.typed"))} == {
        *LAYERS
    }


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    used = {name for ours, name in imports_of_layer(layer) if ours}
    assert used <= set(LAYERS[: LAYERS.index(layer)])


def test_there_are_no_import_circles():
    graph = {m: {module_of(name) for ours, name in imports(m) if ours} for m in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


@pytest.mark.parametrize("layer", ["_components", "_likelihood"])
def test_the_numerical_core_knows_numpy_and_scipy_only(layer):
    names = {name for ours, name in imports_of_layer(layer) if not ours}
    assert {"numpy"} <= names - sys.stdlib_module_names <= {"numpy", "scipy"}


def test_nothing_outside_the_components_names_one():
    names = {component.__name__ for component in COMPONENTS}
    outside = [module for module in MODULES if module[0] != "_components"]
    assert [m for m in outside if any(name[-1] in names for _, name in imports(m))] == []


def test_every_fit_is_of_the_public_type():
    model = diaglcm.PartialVerificationModel.from_counts((9, 3, 4), (2, 8, 9))
    count = diaglcm.PrevalenceEstimator.from_counts(30, 100, sensitivity=0.9, specificity=0.8)
    fits = [model.fit(), model.fit(method="mi"), count.fit(method="bayes")]
    fits.append(count.fit(method="amle").bootstrap(5, rng=0))
    assert {type(fit) for fit in fits} == {diaglcm.DiagnosticResults}


def test_public_names():
    assert {name for name in vars(diaglcm) if name[0] != "_"} == {*diaglcm.__all__, "exceptions"}


def test_public_names_have_examples():
    res = diaglcm.PartialVerificationModel.from_counts((9, 3, 4), (2, 8, 9)).fit()
    owners = [diaglcm, diaglcm.datasets, diaglcm.PrevalenceEstimator, type(res.model), type(res)]
    members = [
        member
        for owner in owners
        for name, member in inspect.getmembers(owner, callable)
        if name[0] != "_" and member.__module__.startswith("diaglcm")
    ]
    assert len(members) > 60
    assert [m.__qualname__ for m in members if ">>>" not in (m.__doc__ or "")] == []


def test_the_demo_runs_without_loading_matplotlib():
    script = (
        "import runpy, sys; sys.modules['matplotlib'] = None\n"
        "runpy.run_module('diaglcm', run_name='__main__')"
    )
    done = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", script], capture_output=True, text=True
    )
    assert not done.returncode, done.stderr
    assert done.stdout.count("Log-likelihood") == 5 and "simulated" in done.stdout
