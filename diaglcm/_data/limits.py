"""How large a model may be. Beyond that it is refused before the memory is taken."""

import sys
from pathlib import Path

from ..exceptions import DataError

#: More columns of results than this are nearly always a table on its side.
MOST_TESTS = 1000

#: A design wider than this is nearly always a mistake, such as an identifier used as a factor.
MOST_COLUMNS = 500

#: The largest design matrix that is built: 4 GB.
MOST_CELLS = 500_000_000

#: A transform learns from one value for each subject. This many take 400 MB.
MOST_EXPANDED_SUBJECTS = 50_000_000

#: A fit holds up to twenty square matrices of this size: 4 GB.
MOST_PARAMETERS = 5000

#: The sampler learns a full covariance from its warm-up, which is too short for more parameters.
MOST_SAMPLED_PARAMETERS = 250

#: The most numbers in the draws of a posterior: 400 MB.
MOST_KEPT_NUMBERS = 50_000_000

#: A study keeps each design twice, as it was given and whitened.
_BYTES_PER_CELL = 16


def _memory_left() -> float:
    """In bytes, under ``ulimit -v``."""
    if sys.platform != "linux":
        return float("inf")
    import resource

    cap, _ = resource.getrlimit(resource.RLIMIT_AS)
    if cap == resource.RLIM_INFINITY:
        return float("inf")
    pages, *_ = Path("/proc/self/statm").read_text().split()
    return cap - int(pages) * resource.getpagesize()


def check_design(formula: str, n_rows: int, n_columns: int) -> None:
    remedy = "Use fewer terms or levels, or count identical rows with freq_weights=."
    if n_columns > MOST_COLUMNS or n_rows * n_columns > MOST_CELLS:
        raise DataError(
            f"{formula!r} gives at least {n_columns} columns for {n_rows} rows; the limits are "
            f"{MOST_COLUMNS} columns and {MOST_CELLS:,} cells. {remedy}"
        )
    needed = _BYTES_PER_CELL * n_rows * n_columns
    if needed > _memory_left():
        raise DataError(
            f"{formula!r} gives {n_columns} columns for {n_rows} rows, which need over "
            f"{needed / 1e9:.1f} GB, and ulimit leaves {_memory_left() / 1e9:.1f}. {remedy}"
        )


def check_parameters(count: int, most: int, what: str) -> None:
    if count > most:
        raise DataError(
            f"The model has {count} parameters, and the limit for {what} is {most}. Use fewer "
            "tests, grades or terms."
        )


def check_kept(argument: str, count: int, n_parameters: int) -> None:
    if count * n_parameters > MOST_KEPT_NUMBERS:
        raise DataError(
            f"{argument} is {count}, and with {n_parameters} parameters the limit is "
            f"{MOST_KEPT_NUMBERS // n_parameters}. Ask for fewer."
        )
