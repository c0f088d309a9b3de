"""Every file that a release has written opens whole, and answers as it did then."""

import io
import pickle
import re
from pathlib import Path

import archive
import pytest
from archive_cases import FITS, MODELS, days
from helpers import ignoring

import diaglcm

FILES = Path(__file__).parent / "files"
ARCHIVES = {1: archive.read(FILES / "archive_1.pickle.xz")}

#: A stored value may pass through a change of coordinates, and no more.
AS_STORED = {"rel": 1e-9, "abs": 1e-12}
#: Predictions and their standard errors are sums, whose terms cancel.
AS_DERIVED = {"rel": 1e-7, "abs": 1e-9}
#: Profile limits and refits are found again by iteration, which stops at about this distance.
AS_SOLVED = {"rel": 1e-4, "abs": 1e-6}

DECIMAL = re.compile(r"-?\d+\.(\d+)(?:e([-+]\d+))?")


def pandas_reads_dateutil_zones():
    """pandas 2 does not, from dateutil 3 on."""
    try:
        days("dateutil/Europe/London")
    except AttributeError:
        return False
    return True


def tolerance(question, column):
    if question in archive.STORED:
        return AS_STORED
    if column in ("ci_lower", "ci_upper") or question.startswith("refit"):
        return AS_SOLVED
    return AS_DERIVED


def assert_same_summary(found, want):
    """The same words, and numbers that differ at most by a rounding of their last digit."""
    assert DECIMAL.sub("#", found).split() == DECIMAL.sub("#", want).split()
    for new, old in zip(DECIMAL.finditer(found), DECIMAL.finditer(want), strict=True):
        last_digit = 10.0 ** (int(old[2] or 0) - len(old[1]))
        allowed = {"rel": AS_SOLVED["rel"], "abs": 1.5 * last_digit}
        assert float(new[0]) == pytest.approx(float(old[0]), **allowed)


def assert_same_answer(question, found, want):
    assert list(found) == list(want), question
    for column, values in want.items():
        allowed = tolerance(question, column)
        expected = [
            pytest.approx(value, nan_ok=True, **allowed) if isinstance(value, float) else value
            for value in values
        ]
        assert found[column] == expected, (question, column)


@pytest.mark.parametrize(
    ("version", "name"), [(version, name) for version, files in ARCHIVES.items() for name in files]
)
def test_a_saved_file_opens_whole(version, name):
    if name == "index of days in a dateutil zone" and not pandas_reads_dateutil_zones():
        pytest.skip("this pandas cannot use the time zones of this dateutil")
    file, answers = ARCHIVES[version][name]
    opened = pickle.loads(file) if name in MODELS else diaglcm.load(io.BytesIO(file))
    for question, want in answers.items():
        with ignoring(UserWarning):
            found = archive.columns_of(archive.questions(name)[question](opened))
        if question == "summary":
            assert_same_summary(*found["values"], *want["values"])
        else:
            assert_same_answer(question, found, want)


def test_the_newest_archive_holds_every_case():
    without_data = {name + archive.WITHOUT_DATA for name in FITS}
    assert set(ARCHIVES[max(ARCHIVES)]) == {*MODELS, *FITS, *without_data}
