"""Results that travel: to another process, and from the first saved format."""

import copy
import io
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import KINDS, build, close, ignoring, laboratory
from saved_cases import NEW, answers, cases, centred, state_of

import diaglcm
from diaglcm import DataError

TESTS = Path(__file__).parent.parent
CLEAN = laboratory()


def assert_same(found, want):
    assert found["summary"] == want["summary"]
    for key, values in want["numbers"].items():
        close(found["numbers"][key], values, 1e-10)


@pytest.fixture(scope="module")
def fits():
    return cases()


@pytest.fixture(scope="module")
def expected(fits):
    return {name: answers(res) for name, res in fits.items()}


def test_a_fresh_process_gives_the_same_answers(fits, expected, tmp_path):
    for name, res in fits.items():
        res.save(tmp_path / f"{name}.pickle")
    script = (
        "import sys, pathlib, pickle, diaglcm; from saved_cases import answers\n"
        "files = pathlib.Path(sys.argv[1]).glob('*.pickle')\n"
        "pickle.dump({f.stem: answers(diaglcm.load(f)) for f in files}, sys.stdout.buffer)"
    )
    done = subprocess.run([sys.executable, "-c", script, tmp_path], cwd=TESTS, capture_output=True)
    assert not done.returncode, done.stderr.decode()
    found = pickle.loads(done.stdout)
    assert found.keys() == fits.keys()
    for name, want in expected.items():
        assert_same(found[name], want)


def test_the_state_is_plain(fits):
    assert {state_of(res)["format"] for res in fits.values()} == {2}


@pytest.fixture(scope="module")
def first_format():
    return (TESTS / "storage" / "files" / "format_1.pickle").read_bytes()


def test_results_saved_in_format_1_open_whole(first_format):
    saved = pickle.loads(first_format)
    assert len(saved) >= 14
    for name, (res, want) in saved.items():
        found = answers(res)
        # Format 1's answers have Wald's interval for every coefficient, and percentiles wherever
        # the replicates themselves do not pile up. The default is more careful beside a boundary.
        limits = found["numbers"]["conf_int"]
        is_corrected = ~np.isclose(limits, want["conf_int"], 1e-4, 1e-6).all(axis=1)
        if is_corrected.any():
            with ignoring(UserWarning):
                named = res.conf_int(method="wald" if res.replicates is None else "percentile")
            limits[is_corrected] = named[is_corrected]
        for key, values in want.items():
            np.testing.assert_allclose(found["numbers"][key], values, 1e-4, 1e-6, err_msg=name)
        assert f"{res.llf:.3f}" in found["summary"]


def test_a_later_format_is_refused(fits):
    with pytest.raises(DataError, match="format 3.*Upgrade"):
        diaglcm._restore(state_of(fits["splines"]) | {"format": 3})


@pytest.mark.parametrize("kind", KINDS)
def test_only_the_columns_used_are_saved(kind):
    table = CLEAN.assign(patient="SECRET")
    res = build(kind, table, "center(x) + sex").fit()
    saved = pickle.dumps(res)
    assert b"SECRET" not in saved and b"patient" not in saved
    table.loc[:, ["a", "x"]] = 0.0
    assert pickle.dumps(res) == saved
    loaded = pickle.loads(saved)
    close(loaded.model.fit().params, res.params, 0)
    close(loaded.bootstrap(20, rng=1).bse, res.bootstrap(20, rng=1).bse, 0)
    with pytest.raises(DataError, match="'site' cannot be looked up"):
        loaded.bootstrap(20, groups="site")


@pytest.mark.parametrize(
    "index",
    [
        CLEAN.index.astype(str),
        pd.MultiIndex.from_arrays([CLEAN["sex"], CLEAN["site"]]),
        pd.date_range("2020", periods=len(CLEAN), tz="Europe/Paris", name="day"),
        pd.CategoricalIndex(CLEAN["sex"]),
    ],
)
def test_the_index_is_kept(index):
    res = build("latent", CLEAN.set_axis(index)).fit()
    state_of(res)
    assert pickle.loads(pickle.dumps(res)).predict().index.equals(res.predict().index)


def test_a_function_that_cannot_be_imported():
    def shifted(x):
        return x - 1

    res, file = build("latent", CLEAN, "shifted(x)").fit(), io.BytesIO()
    res.save(file)
    loaded = diaglcm.load(io.BytesIO(file.getvalue()))
    assert str(loaded.summary()) == str(res.summary())
    close(loaded.predict(), res.predict(), 0)
    with pytest.raises(DataError, match="'shifted'.*functions="):
        loaded.predict(NEW)
    again = diaglcm.load(io.BytesIO(pickle.dumps(loaded)), functions={"shifted": shifted})
    close(again.predict(NEW), res.predict(NEW), 0)


def test_a_function_is_stored_by_its_import_path():
    assert centred(1) == 0.5
    (recipe,) = state_of(build("latent", CLEAN, "centred(x)").fit())["study"]["designs"].values()
    assert recipe["borrowed"] == {"centred": {"module": "saved_cases", "name": "centred"}}


def test_remove_data(fits, expected):
    for name, original in fits.items():
        res = copy.copy(original)
        res.remove_data()
        for bare in (res, pickle.loads(pickle.dumps(res))):
            assert_same(answers(bare), expected[name])
            for call in (bare.predict, bare.simulate, bare.model.fit):
                with pytest.raises(DataError, match="remove_data"):
                    call()
        assert state_of(res)["subjects"] is None


@pytest.mark.parametrize("kind", KINDS)
def test_without_data_the_file_does_not_grow_with_the_study(kind):
    sizes = []
    for nobs in (300, 6000):
        res = build(kind, laboratory(nobs)).fit(cov_type="cluster", cov_kwds={"groups": "site"})
        res.save(file := io.BytesIO(), remove_data=True)
        sizes.append(len(file.getvalue()))
        assert len(res.predict()) == res.nobs
    assert sizes[1] < sizes[0] + 500
