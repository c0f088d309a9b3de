"""Every file that a release has written opens whole, and answers as it did then."""

import io
import re
import warnings
from pathlib import Path

import archive
import numpy as np
import pytest
from archive_cases import FITS, MODELS
from helpers import close, ignoring

import diaglcm
from diaglcm._storage.files import load_file

FILES = Path(__file__).parent / "files"
ARCHIVES = {version: archive.read(FILES / f"archive_{version}.pickle.xz") for version in (1, 2)}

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

#: In format 1's answers, an average over a clustered or weighted sample took the covariates as
#: fixed.
AVERAGES = ("ppv", "npv", "prevalence")
AVERAGED_UNDER_A_DESIGN = {
    "HC0",
    "bootstrap of a cluster fit",
    "cluster",
    "cluster, no correction",
    "cluster, survey weights",
    "prevalence, survey weights",
}

#: Limits in the answers of formats 1 and 2 that were wrong, by the end of their rows' labels, and
#: how far. A design effect also widened a validation study, and a profile followed a lower ridge.
OF_NPV = {"accuracy": ("npv", 3e-4), "npv band": ("", 1e-3)}
WRONG_LIMITS = {
    "cluster, no correction": OF_NPV,
    "cluster, survey weights": OF_NPV,
    "prevalence, survey weights": OF_NPV,
    "loadings by class": {"accuracy": ("a | ppv", 0.016)},
}

#: The answers of formats 1 and 2 print a known value with an error of 0, and as both its limits.
KNOWN = re.compile(r"(\S+) +0\.0000 +\1 +\1 +known( +0\.00$)?", re.MULTILINE)

DECIMAL = re.compile(r"-?\d+\.(\d+)(?:e([-+]\d+))?")


def tolerance(name, question, column):
    if column in ("ci_lower", "ci_upper") or question.startswith("refit"):
        return AS_SOLVED
    if name.startswith("separation") and (question in ("bse", "cov") or column == "se"):
        return AS_SEPARATED
    return AS_STORED if question in archive.STORED else AS_DERIVED


def parts_of(summary):
    """Its tables and its notes, each on one line."""
    tables, _, notes = summary.partition("\nNotes\n")
    parts = [*re.split("={80,}", tables), *re.split("^- ", notes, flags=re.MULTILINE)]
    return [" ".join(re.sub("-{80,}", "", part).split()) for part in parts]


def assert_same_summary(found, want):
    """Each table and note is still there, with numbers that differ at most in their last digit."""
    by_words = {DECIMAL.sub("#", part): part for part in parts_of(found)}
    for part in parts_of(want):
        words = DECIMAL.sub("#", part)
        assert words in by_words
        for new, old in zip(DECIMAL.finditer(by_words[words]), DECIMAL.finditer(part), strict=True):
            last_digit = 10.0 ** (int(old[2] or 0) - len(old[1]))
            allowed = {"rel": AS_SOLVED["rel"], "abs": 1.5 * last_digit}
            assert float(new[0]) == pytest.approx(float(old[0]), **allowed)


def matches(name, question, found, want):
    """By row, whether every one of the columns in ``want`` is as it was."""

    def is_same(column, new, old):
        if isinstance(old, float):
            return new == pytest.approx(old, nan_ok=True, **tolerance(name, question, column))
        return new == old

    return np.logical_and.reduce(
        [[is_same(c, *pair) for pair in zip(found[c], want[c], strict=True)] for c in want]
    )


def assert_same_answer(name, question, found, want):
    assert list(found) == list(want), question
    for column, values in want.items():
        assert matches(name, question, found, {column: values}).all(), (question, column)


def with_corrected_limits(name, question, res, want):
    """The old answer with its WRONG_LIMITS as they are now, if they are that near."""
    ending, distance = WRONG_LIMITS[name][question]
    found = archive.columns_of(archive.INTERVALS[question](res))
    is_wrong = np.array([str(label).endswith(ending) for label in want["labels"]])
    corrected = dict(want)
    for column in archive.LIMITS:
        is_near = abs(np.subtract(found[column], want[column])) < distance
        corrected[column] = np.where(is_wrong & is_near, found[column], want[column]).tolist()
    return corrected


def assert_intervals_survive(name, question, res, want):
    """Each interval is still the default or, where that has been corrected, is given by name.

    Returns whether they are all still the default.
    """
    ask = archive.INTERVALS[question]
    found = archive.columns_of(ask(res))
    limits = {column: want[column] for column in archive.LIMITS}
    is_found = matches(name, question, found, limits)
    are_default = is_found.all()
    for method in ("logit", "percentile"):
        if not is_found.all() and (method != "percentile" or res.replicates is not None):
            is_found |= matches(name, question, archive.columns_of(ask(res, method)), limits)
    changing = {*archive.LIMITS, "method"}
    if name in AVERAGED_UNDER_A_DESIGN and question in ("accuracy", "prevalence"):
        changing.add("se")
        is_found |= [label.endswith(AVERAGES) for label in want["labels"]]
        close(found["se"], want["se"], 0, rtol=0.25)
    assert is_found.all(), question
    fixed = {column: values for column, values in want.items() if column not in changing}
    assert_same_answer(name, question, {column: found[column] for column in fixed}, fixed)
    return are_default


@pytest.mark.parametrize(
    ("version", "name"), [(version, name) for version, files in ARCHIVES.items() for name in files]
)
def test_a_saved_file_opens_whole(version, name):
    file, answers = ARCHIVES[version][name]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        opened = load_file(io.BytesIO(file)) if name in MODELS else diaglcm.load(io.BytesIO(file))
    is_kept = name.endswith(archive.WITHOUT_DATA)
    is_corrected = False
    for question, want in answers.items():
        with ignoring(UserWarning):
            if question in WRONG_LIMITS.get(name, ()):
                want = with_corrected_limits(name, question, opened, want)
                is_corrected = True
            if version == 1 and question in archive.INTERVALS:
                is_corrected |= not assert_intervals_survive(name, question, opened, want)
                continue
            found = archive.columns_of(archive.questions(name)[question](opened))
        if question != "summary":
            assert_same_answer(name, question, found, want)
            continue
        (new,), (old,) = found["values"], want["values"]
        if is_kept:
            assert new == old
            continue
        old = KNOWN.sub(r"\1 known", old)
        if version == 1:
            old = CUT_SHORT.sub(r"\1 the healthy.", old)
        # A summary has more intervals than were asked for above.
        is_corrected |= version == 1 and opened.replicates is not None
        if is_corrected:
            new, old = (re.split("={80,}", text)[1] for text in (new, old))  # the table of facts
        assert_same_summary(new, old)


def test_the_newest_archive_holds_every_case():
    without_data = {name + archive.WITHOUT_DATA for name in FITS}
    assert set(ARCHIVES[max(ARCHIVES)]) == {*MODELS, *FITS, *without_data}
