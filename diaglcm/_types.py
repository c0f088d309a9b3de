"""Type aliases, and the codes and names that every layer shares."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
#: A part of a saved file: built-in values and arrays, under names.
Saved: TypeAlias = dict[str, Any]

#: The codes in an int8 matrix of results. MISSING is a test that was not done.
MISSING, NEGATIVE, POSITIVE = -1, 0, 1

#: A subject's status, which is also the position on an array's axis of classes.
DISEASED, HEALTHY = 0, 1
STATUSES = (DISEASED, HEALTHY)
OTHER_STATUS = {DISEASED: HEALTHY, HEALTHY: DISEASED}
CLASS_NAMES = ("diseased", "healthy")

#: A test's *rate* in a class is its chance of being right there.
RATE_NAMES = ("sensitivity", "specificity")

#: Each probability of a model goes by its public name: this one, or a `rate_name`.
PREVALENCE = "prevalence"


def rate_name(status: int, test: str) -> str:
    """Such as "sensitivity[hpv]"."""
    return f"{RATE_NAMES[status]}[{test}]"
