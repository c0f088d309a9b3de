"""The assumption that every test of fit makes: independent subjects, equally likely to be drawn."""

from .._combinations import refuse
from .._data.study import Study
from .._messages import warn


def check_random_sample(study: Study, is_clustered: bool, check: str) -> None:
    """Refuse survey weights, and warn of clusters. ``check`` is the test's name in a message."""
    if study.is_weighted:
        refuse("checks of fit", "sample_weights", check=check)
    if is_clustered:
        warn(f"{check} takes the subjects as independent, so with clusters it rejects too often.")
