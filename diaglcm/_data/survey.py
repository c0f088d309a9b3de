"""The design of a survey: its clusters and strata, as ``cov_kwds`` and ``bootstrap`` give them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, warn
from .._types import Array, Saved
from ..exceptions import DataError
from .arguments import is_number
from .groups import Coded, first_split, read_design_labels
from .subjects import Subjects


@dataclass(frozen=True, eq=False)
class Clusters:
    """The arrays number the cluster and the stratum of each kept row. They go with the data.

    Strata without clusters are strata of subjects.
    """

    count: int = 0
    codes: Array | None = None
    n_strata: int = 0  #: 0 unless strata were mentioned, even as None
    strata: Array | None = None
    use_t: bool = True  #: False in a file whose intervals were reported with normal quantiles

    @classmethod
    def of(cls, codes: Array | None) -> Clusters:
        return cls() if codes is None else cls(int(codes.max()) + 1, codes)

    def degrees_of_freedom(self, nobs: int) -> float:
        """The sampled units less the strata. Without clusters or strata it is infinite."""
        if not self.use_t or not (self.count or self.n_strata):
            return np.inf
        return (self.count or nobs) - max(self.n_strata, 1)

    def save(self, with_subjects: bool) -> Saved:
        saved = {"count": self.count, "codes": self.codes if with_subjects else None}
        if self.use_t and (self.count or self.n_strata):
            saved["use_t"] = True
        if self.n_strata:
            saved |= {"n_strata": self.n_strata, "strata": self.strata if with_subjects else None}
        return saved

    @classmethod
    def restore(cls, saved: Saved) -> Clusters:
        if_absent: Saved = {"use_t": False}
        return cls(**if_absent | saved)


#: The design of a simple random sample.
NO_CLUSTERS = Clusters()


def _read(subjects: Subjects, given: Any, argument: str, kind: str) -> tuple[Coded, str]:
    column, label = subjects.lookup(given, argument)
    return read_design_labels(column, label, kind, subjects.is_somebody), label


def _read_clusters(subjects: Subjects, given: Any) -> Coded:
    clusters, label = _read(subjects, given, "groups", "cluster")
    subjects.check_whole(clusters.codes, label, "clusters")
    return clusters


def _within_strata(subjects: Subjects, clusters: Coded, strata: Coded) -> Array:
    """Surveys often number their clusters anew in each stratum. Names that recur are suspect."""
    is_used = subjects.is_somebody
    row = first_split(clusters.codes[is_used], strata.codes[is_used])
    if row is None:
        return clusters.codes
    if not all(map(is_number, clusters.labels)):
        warn(
            f"The cluster {listing(clusters.labels[clusters.codes[is_used][[row]]])} occurs in "
            "several strata, and counts as a different cluster in each. If it is one cluster, "
            "those are not the strata in which clusters were sampled: leave them out."
        )
    pairs = strata.codes * len(clusters.labels) + clusters.codes
    codes = np.zeros(len(pairs), dtype=np.intp)
    _, codes[is_used] = np.unique(pairs[is_used], return_inverse=True)
    return codes


def _check_strata_vary(subjects: Subjects, units: Array | None, strata: Coded, label: str) -> None:
    """``units`` numbers the clusters, if there are any."""
    unit = "subject" if units is None else "cluster"
    if units is None and subjects.hierarchy.pool_size is not None:
        unit = "pool"
        units = subjects.hierarchy.pool
    if units is None:
        n_units = np.bincount(strata.codes, subjects.counts)
    else:
        is_used = subjects.is_somebody
        n_units = pd.Series(units[is_used]).groupby(strata.codes[is_used]).nunique().to_numpy()
    if (n_units < 2).any():
        raise DataError(
            f"{label} has only one {unit} in the stratum {listing(strata.labels[n_units < 2])}, "
            "so the variation within it cannot be estimated. Merge it with a similar stratum."
        )


def read_survey(subjects: Subjects, keywords: Mapping[str, Any]) -> Clusters:
    """``keywords`` may hold "groups" and "strata": each a column's name, labels or None."""
    given = keywords.get("groups")
    clusters = None if given is None else _read_clusters(subjects, given)
    if clusters is None:
        clusters = subjects.coded.get("group")
    codes = None if clusters is None else clusters.codes
    if keywords.get("strata") is None:
        if clusters is not None and len(clusters.labels) < 2:
            _, label = subjects.lookup(given, "groups")
            raise DataError(
                f"{label} holds the one cluster {listing(clusters.labels)}. Variation between "
                "clusters needs at least two."
            )
        return Clusters(Clusters.of(codes).count, codes, n_strata=int("strata" in keywords))

    strata, label = _read(subjects, keywords["strata"], "strata", "stratum")
    subjects.check_whole(strata.codes, label, "strata")
    if clusters is not None:
        codes = _within_strata(subjects, clusters, strata)
    _check_strata_vary(subjects, codes, strata, label)
    return Clusters(Clusters.of(codes).count, codes, len(strata.labels), strata.codes)
