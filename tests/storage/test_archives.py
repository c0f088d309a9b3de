"""Every file that a release has written opens whole, and answers as it did then."""

import io
import re
import warnings
from pathlib import Path

import archive
import pytest
from archive_cases import FITS, MODELS
from helpers import ignoring

import diaglcm
from diaglcm._storage.files import load_file

FILES = Path(__file__).parent / "files"
ARCHIVES = {1: archive.read(FILES / "archive_1.pickle.xz")}

#: A stored value may pass through a change of coordinates, and no more.
AS_STORED = {"rel": 1e-9, "abs": 1e-12}
#: Predictions and their standard errors are sums, whose terms cancel.
AS_DERIVED = {"rel": 1e-7, "abs": 1e-9}
#: Profile limits and refits are found again by iteration, which stops at about this distance.
AS_SOLVED = {"rel": 1e-4, "abs": 1e-6}
#: Under separation a variance of 0.1 is the difference of stored ones near 1e8, whose last bit is
#: worth 1.5e-8. So the file itself fixes it to a few parts in ten million, and no better.
AS_SEPARATED = {"rel": 2e-6, "abs": 1e-9}

#: The answers of format 1 hold a note that stops short.
CUT_SHORT = re.compile(r"(a specificity over)\s*$", re.MULTILINE)

DECIMAL = re.compile(r"-?\d+\.(\d+)(?:e([-+]\d+))?")


def tolerance(name, question, column):
    if column in ("ci_lower", "ci_upper") or question.startswith("refit"):
        return AS_SOLVED
    if name.startswith("separation") and (question in ("bse", "cov") or column == "se"):
        return AS_SEPARATED
    return AS_STORED if question in archive.STORED else AS_DERIVED


def assert_same_summary(found, want):
    """The same words, and numbers that differ at most by a rounding of their last digit."""
    assert DECIMAL.sub("#", found).split() == DECIMAL.sub("#", want).split()
    for new, old in zip(DECIMAL.finditer(found), DECIMAL.finditer(want), strict=True):
        last_digit = 10.0 ** (int(old[2] or 0) - len(old[1]))
        allowed = {"rel": AS_SOLVED["rel"], "abs": 1.5 * last_digit}
        assert float(new[0]) == pytest.approx(float(old[0]), **allowed)


def assert_same_answer(name, question, found, want):
    assert list(found) == list(want), question
    for column, values in want.items():
        allowed = tolerance(name, question, column)
        expected = [
            pytest.approx(value, nan_ok=True, **allowed) if isinstance(value, float) else value
            for value in values
        ]
        assert found[column] == expected, (question, column)


@pytest.mark.parametrize(
    ("version", "name"), [(version, name) for version, files in ARCHIVES.items() for name in files]
)
def test_a_saved_file_opens_whole(version, name):
    file, answers = ARCHIVES[version][name]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        opened = load_file(io.BytesIO(file)) if name in MODELS else diaglcm.load(io.BytesIO(file))
    for question, want in answers.items():
        with ignoring(UserWarning):
            found = archive.columns_of(archive.questions(name)[question](opened))
        if question == "summary":
            (text,) = want["values"]
            if version == 1 and not name.endswith(archive.WITHOUT_DATA):  # or it was kept as it was
                text = CUT_SHORT.sub(r"\1 the healthy.", text)
            assert_same_summary(*found["values"], text)
        else:
            assert_same_answer(name, question, found, want)


def test_the_newest_archive_holds_every_case():
    without_data = {name + archive.WITHOUT_DATA for name in FITS}
    assert set(ARCHIVES[max(ARCHIVES)]) == {*MODELS, *FITS, *without_data}
