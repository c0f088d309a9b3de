"""The public names, and the direction of the imports."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import diaglcm

ROOT = Path(diaglcm.__file__).parent
#: Each may import only from those before it.
LAYERS = [
    "_types",
    "exceptions",
    "_spec",
    "_inputs",
    "_likelihood",
    "_estimation",
    "_measures",
    "_parallel",
    "_problem",
    "_inference",
    "_report",
    "_planning",
    "_simulation",
    "_monte_carlo",
    "_models",
    "datasets",
]


def imports(layer):
    """(whether it is one of ours, its top name) for each import of a layer."""
    for path in [*ROOT.glob(f"{layer}.py"), *ROOT.glob(f"{layer}/*.py")]:
        depth = len(path.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((False, alias.name.split(".")[0]) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level in (0, depth):
                yield bool(node.level), (node.module or node.names[0].name).split(".")[0]


def test_every_module_has_a_layer():
    assert {p.stem for p in ROOT.iterdir() if not p.name.startswith(("__", "py.typed"))} == {
        *LAYERS
    }


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    assert {name for ours, name in imports(layer) if ours} <= set(LAYERS[: LAYERS.index(layer)])


@pytest.mark.parametrize("layer", ["_likelihood", "_estimation"])
def test_the_numerical_core_knows_numpy_and_scipy_only(layer):
    names = {name for _, name in imports(layer)} - sys.stdlib_module_names
    assert names <= {"numpy", "scipy", "_types", "_spec", "_likelihood"}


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
