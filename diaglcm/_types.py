"""Type aliases and array conventions that every layer shares."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

#: The code of a test that was not done, in an int8 matrix of results.
MISSING = -1

#: The two classes. A test's *rate* in a class is its chance of being right there: its
#: sensitivity among the diseased and its specificity among the healthy.
DISEASED, HEALTHY = 0, 1
CLASS_NAMES = ("diseased", "healthy")
RATE_NAMES = ("sensitivity", "specificity")

#: Names a probability that can have a formula: (class, test), or the prevalence.
Key: TypeAlias = tuple[int, int]
PREVALENCE: Key = (-1, -1)
