"""The migration of format 1. test_archives.py opens every kind of file.

files/format_1_numpy_2.pickle holds ``{name: (results, their standard errors, their labels as
text)}``, as format 1 wrote them under NumPy 2 at protocol 5. It is never written again.
"""

import io
import pickle
import warnings
from pathlib import Path

import archive
import numpy as np
import pytest
from helpers import close, ignoring, text_of
from saved_cases import reloaded

import diaglcm
from diaglcm._components.covariance import CovariancePair
from diaglcm._components.logistic import Logistic
from diaglcm._storage.files import load_file
from diaglcm._storage.format_1.migration import migrate

FILES = Path(__file__).parent / "files"
ARCHIVE = archive.read(FILES / "archive_1.pickle.xz")


class StateUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        if name == "_restore":
            return lambda state: state
        with ignoring(DeprecationWarning):
            return super().find_class(module, name)


def state_of(name):
    file, _ = ARCHIVE[name]
    return StateUnpickler(io.BytesIO(file)).load()


def opened(name):
    file, _ = ARCHIVE[name]
    return diaglcm.load(io.BytesIO(file))


def keys(saved):
    """The layout of nested dicts and lists, without their values."""
    if isinstance(saved, dict):
        return {key: keys(value) for key, value in saved.items() if key != "transforms"}
    return [keys(item) for item in saved] if isinstance(saved, list) else None


def test_the_migration_gives_what_format_2_would_write():
    for name in ARCHIVE:
        migrated = migrate(state_of(name))
        _, (written,) = diaglcm._restore(migrated).__reduce__()
        assert keys(migrated) == keys(written), name
        assert b"numpy" not in pickle.dumps(migrated["fit"]), name


@pytest.mark.parametrize("name", ["calendar year", "covariance", "covariance, fixed"])
def test_the_migration_does_not_use_the_solvers_coordinates(name, monkeypatch):
    for component in (Logistic, CovariancePair):
        monkeypatch.setattr(component, "to_params", None)
        monkeypatch.setattr(component, "weighted_params", None)
    _, content = migrate(state_of(name))["fit"]["params"]
    _, answers = ARCHIVE[name]
    close(np.load(io.BytesIO(content)), answers["params"]["values"], 0, 1e-12)


@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        ("bayes", "The prior of the prevalence is"),
        ("mi, saturated", "20 imputations"),
        ("mi, empty cell", "20 imputations"),
        ("mi, empty cell", "A cell of the verified table is empty"),
    ],
)
def test_a_method_speaks_of_itself_once(name, phrase):
    assert text_of(opened(name)).count(phrase) == 1
    assert text_of(reloaded(opened(name))).count(phrase) == 1


def test_files_written_under_numpy_2_open_quietly():
    path = FILES / "format_1_numpy_2.pickle"
    assert b"numpy._core.numeric" in path.read_bytes()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        saved = load_file(path)
    assert len(saved) == 8
    for name, (res, bse, labels) in saved.items():
        close(res.bse, bse, 0, 1e-9)
        assert list(map(str, res.predict().index)) == labels, name


@pytest.mark.parametrize("core", ["numpy.core", "numpy._core"])
def test_a_transposed_array_as_numpy_2_pickles_it(core):
    want = np.arange(24.0).reshape(2, 3, 4).transpose(1, 0, 2)
    arguments = (np.arange(24.0).tobytes(), "<f8", (2, 3, 4), "K", (1, 0, 2))
    call = f"c{core}.numeric\n_frombuffer\n".encode() + pickle.dumps(arguments, 3)[2:-1] + b"R."
    close(load_file(io.BytesIO(call)), want, 0)
