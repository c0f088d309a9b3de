"""A script's own function is recognised under any Python, and no other function is.

DIAGLCM_OTHER_PYTHON may name a Python of another version that has diaglcm's dependencies.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import diaglcm
from diaglcm._data.fingerprint import fingerprint, has_fingerprint

ROOT = Path(diaglcm.__file__).parent.parent

PLAIN = """
CENTRE = 0.5
def curve(x, power=2):
    if power > 1 and x is not None:
        return abs(x - CENTRE) ** power
    return x
"""
WITH_COMPREHENSION = """
CENTRE = 0.5
def curve(x):
    return x * 0 + [(value - CENTRE) ** 2 for value in x]
"""

#: As Python 3.10 took them from a file. Saved results hold such values, so they never change.
STORED = {
    PLAIN: (
        "portable ed6ba365fbf957e53925e8c81b70c778c9a0ce19c83a8bcc03f406092e849af9 "
        "d111e9f9f5db74b03b648cb7557fb1eb68dbfe0559126b8e16acd43cfa929b44"
    ),
    WITH_COMPREHENSION: (
        "portable 4d0daf76b70b09c9c232a8d72a440ed7ec57e1d10892a62c53c9896314deb1ef "
        "4cba8e7c6209e294f33e9e72e98c6e1e4377c9c69e8f3da4bde3e01984d4dd02"
    ),
}

SAVE = """
import diaglcm
df = diaglcm.datasets.load_simulated_cervical()
res = diaglcm.LatentClassModel.from_formula("histology + caix + hpv ~ curve(age)", df).fit()
res.save("fit.pickle")
print(*res.predict({"age": [3.0, 5.0]}), *res.bse.dropna())
"""
LOAD = """
import diaglcm
res = diaglcm.load("fit.pickle")
print(*res.predict({"age": [3.0, 5.0]}), *res.bse.dropna())
"""


def defined(source, path=None):
    """The function as a script defines it. Without a path, its source is not at hand."""
    if path is not None:
        path.write_text(source)
    script = {"__name__": "__main__"}
    exec(compile(source, str(path or "<no source>"), "exec"), script)
    return script["curve"]


@pytest.mark.parametrize("source", STORED, ids=["plain", "comprehension"])
def test_a_stored_fingerprint_knows_its_function(source, tmp_path):
    assert has_fingerprint(defined(source, tmp_path / "same.py"), STORED[source])
    commented = source.replace("):\n", "):  # a remark\n\n")
    assert has_fingerprint(defined(commented, tmp_path / "commented.py"), STORED[source])


def test_plain_code_is_known_without_its_source():
    assert has_fingerprint(defined(PLAIN), STORED[PLAIN])


@pytest.mark.parametrize("source", STORED, ids=["plain", "comprehension"])
@pytest.mark.parametrize(("old", "new"), [("0.5", "0.6"), ("- CENTRE", "+ CENTRE"), ("2", "3")])
def test_a_changed_function_is_another_one(source, old, new, tmp_path):
    changed = defined(source.replace(old, new), tmp_path / "changed.py")
    assert not has_fingerprint(changed, STORED[source])
    assert not has_fingerprint(changed, fingerprint(defined(source)))


def run(python, script, folder):
    (folder / "script.py").write_text(script)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [python, "script.py"]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.fixture(scope="module")
def other_python(tmp_path_factory):
    minors = [minor for minor in range(10, 16) if minor != sys.version_info.minor]
    names = [os.environ.get("DIAGLCM_OTHER_PYTHON", ""), *(f"python3.{minor}" for minor in minors)]
    check = f"import sys, diaglcm; assert sys.version_info.minor != {sys.version_info.minor}"
    for python in filter(None, map(shutil.which, names)):
        if run(python, check, tmp_path_factory.mktemp("check")).returncode == 0:
            return python
    pytest.skip("there is no other version of Python with the dependencies")


@pytest.mark.slow
@pytest.mark.parametrize("source", STORED, ids=["plain", "comprehension"])
@pytest.mark.parametrize("saved_here", [True, False])
def test_a_file_crosses_to_another_python(other_python, source, saved_here, tmp_path):
    pythons = [sys.executable, other_python]
    writer, reader = pythons if saved_here else reversed(pythons)
    written = run(writer, source + SAVE, tmp_path)
    read = run(reader, source + LOAD, tmp_path)
    assert (written.returncode, read.returncode) == (0, 0), written.stderr + read.stderr
    want = list(map(float, written.stdout.split()))
    assert list(map(float, read.stdout.split())) == pytest.approx(want, rel=1e-12)

    refused = run(reader, source.replace("0.5", "0.6") + LOAD, tmp_path)
    assert "uses 'curve', which was not saved" in refused.stderr
