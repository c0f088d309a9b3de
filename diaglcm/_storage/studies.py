"""The saved form of a study, and that of its subjects, which a file may leave out."""

from __future__ import annotations

import pandas as pd

from .._data.design import Design
from .._data.grades import Grades
from .._data.selection import Selection
from .._data.stated import Stated
from .._data.study import Study
from .._data.subjects import Subjects
from .._types import Saved
from .indexes import restore_column, restore_index, save_column, save_index


def save_study(study: Study) -> Saved:
    """The keys of a feature are there only if the study has it."""
    saved = {
        "tests": study.tests,
        "has_reference": study.has_reference,
        "stated": {name: stated.save() for name, stated in study.stated.items()},
        "designs": {name: design.save() for name, design in study.designs.items()},
        "roots": study.roots,
        "codings": study.codings,
        "label_columns": study.label_columns,
        "nobs": study.nobs,
        "dropped": study.dropped,
        "n_missing": study.n_missing,
        "readings": study.readings,
        "is_weighted": study.is_weighted,
        "n_positive": study.n_positive,
        "weight_columns": study.weight_columns,
    }
    if study.has_groups:
        saved |= {"group_column": study.group_column, "n_groups": study.n_groups}
    if study.is_pooled:
        saved["n_members"] = study.n_members
    if study.selection != Selection():
        saved["selection"] = study.selection.save()
    if study.grades:
        saved["grades"] = {test: grades.save() for test, grades in study.grades.items()}
    return saved


def restore_study(saved: Saved, subjects: Saved | None) -> Study:
    parts: Saved = {
        "stated": {name: Stated.restore(stated) for name, stated in saved["stated"].items()},
        "designs": {name: Design.restore(design) for name, design in saved["designs"].items()},
        "grades": {test: Grades(**grades) for test, grades in saved.get("grades", {}).items()},
        "data": None if subjects is None else restore_subjects(subjects),
    }
    if "selection" in saved:
        parts["selection"] = Selection.restore(saved["selection"])
    return Study(**saved | parts)


def _save_named(column: pd.Series) -> Saved:
    return {"name": column.name, "values": save_column(column)}


def _restore_named(saved: Saved) -> pd.Series:
    return restore_column(saved["values"]).rename(saved["name"])


def save_subjects(subjects: Subjects) -> Saved:
    """All but the user's table, whose other columns may name patients."""
    saved = {
        "results": subjects.results,
        "matrices": subjects.matrices,
        "covariates": {name: save_column(column) for name, column in subjects.covariates.items()},
        "counts": subjects.counts,
        "positives": subjects.positives,
        "sample_weights": subjects.sample_weights,
        "index": save_index(subjects.index),
        "kept": subjects.kept,
    }
    if subjects.labels:
        saved["labels"] = {role: _save_named(column) for role, column in subjects.labels.items()}
    if subjects.selection:
        saved["selection"] = subjects.selection
    if subjects.pool_sizes is not None:
        saved["pool_sizes"] = _save_named(subjects.pool_sizes)
    return saved


def restore_subjects(saved: Saved) -> Subjects:
    covariates = {name: restore_column(column) for name, column in saved["covariates"].items()}
    labels = {role: _restore_named(column) for role, column in saved.get("labels", {}).items()}
    parts: Saved = {
        "covariates": covariates,
        "index": restore_index(saved["index"]),
        "labels": labels,
        "pool_sizes": _restore_named(saved["pool_sizes"]) if "pool_sizes" in saved else None,
    }
    return Subjects(**saved | parts)
