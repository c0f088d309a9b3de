"""The simulation designs of the four papers, and the figures that they published."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import diaglcm

KANG_FORMULA = "a + b + c ~ age + I(age**2)"


class Kang(NamedTuple):
    """A design of Kang et al. (2013). Each tuple has sensitivities, then specificities."""

    truth: tuple[float, ...]
    best_coverage: tuple[float, ...]  #: of their percentile intervals at n = 122 (Table 3)
    louis_length: tuple[float, ...]  #: at n = 1000 (Table 5)


KANG = {
    1: Kang(
        (0.85, 0.68, 0.91, 0.90, 0.93, 0.85),
        (0.946, 0.948, 0.904, 0.947, 0.927, 0.943),
        (0.1272, 0.1391, 0.1072, 0.0553, 0.0448, 0.0648),
    ),
    2: Kang(
        (0.95, 0.95, 0.95, 0.95, 0.95, 0.95),
        (0.833, 0.837, 0.834, 0.928, 0.925, 0.926),
        (0.0582, 0.0584, 0.0583, 0.0336, 0.0336, 0.0336),
    ),
    3: Kang(
        (0.85, 0.90, 0.75, 0.80, 0.75, 0.90),
        (0.946, 0.924, 0.955, 0.951, 0.956, 0.949),
        (0.1395, 0.1256, 0.1649, 0.0766, 0.0816, 0.0613),
    ),
    4: Kang(
        (0.95, 0.90, 0.85, 0.75, 0.80, 0.85),
        (0.810, 0.928, 0.952, 0.951, 0.949, 0.950),
        (0.1012, 0.1226, 0.1375, 0.0793, 0.0754, 0.0691),
    ),
    5: Kang(
        (0.95, 0.85, 0.75, 0.95, 0.85, 0.75),
        (0.823, 0.942, 0.945, 0.947, 0.948, 0.947),
        (0.1362, 0.1257, 0.1217, 0.0554, 0.0719, 0.0734),
    ),
}


def kang_prevalence(age: np.ndarray | float) -> np.ndarray:
    return special.expit(-1.5093 + 0.7245 * age - 0.1271 * age**2)


def kang_sample(truth: tuple[float, ...], nobs: int, rng: np.random.Generator) -> pd.DataFrame:
    """Tests named a, b, ... on women whose age in decades is uniform from 2 to 7.1."""
    age = rng.uniform(2, 7.1, nobs)
    se, sp = (dict(zip("abcde", rates, strict=False)) for rates in np.reshape(truth, (2, -1)))
    return diaglcm.simulate(kang_prevalence(age), se, sp, covariates={"age": age}, rng=rng)


def verification_counts(
    rng: np.random.Generator, nobs: int, cells: np.ndarray, verified: tuple[float, float]
) -> np.ndarray:
    """A table for ``from_counts``, from P(test, reference) and the chances of verification."""
    chance = np.array(verified)[:, None]
    full = np.hstack([cells * chance, cells.sum(1, keepdims=True) * (1 - chance)])
    return rng.multinomial(nobs, full.ravel()).reshape(2, 3)


class Kappa(NamedTuple):
    """A design of Roldán-Nofuentes and Regad (2021), Tables 3 to 6."""

    measure: str
    sensitivity: float
    specificity: float
    prevalence: float
    #: Wald coverage and length by ML, then by imputation. The rows are low verification at
    #: n = 500 and 1000, then high verification at both.
    published: tuple[tuple[float, float, float, float], ...]


KAPPA_VERIFICATION = {"low": (0.70, 0.25), "high": (0.95, 0.40)}
_FIRST, _SECOND = "kappa_confirmatory", "kappa_screening"
# fmt: off
KAPPA = [
    Kappa(_FIRST, 0.7773, 0.7308, 0.1, (
        (0.942, 0.173, 0.948, 0.187), (0.948, 0.121, 0.948, 0.128),
        (0.951, 0.146, 0.950, 0.151), (0.947, 0.102, 0.951, 0.104))),
    Kappa(_FIRST, 0.7413, 0.7441, 0.3, (
        (0.952, 0.213, 0.949, 0.225), (0.954, 0.150, 0.950, 0.158),
        (0.947, 0.178, 0.950, 0.182), (0.955, 0.125, 0.951, 0.128))),
    Kappa(_FIRST, 0.6816, 0.8624, 0.5, (
        (0.946, 0.224, 0.950, 0.238), (0.953, 0.157, 0.951, 0.165),
        (0.954, 0.184, 0.950, 0.187), (0.952, 0.130, 0.950, 0.133))),
    Kappa(_FIRST, 0.7969, 0.9707, 0.7, (
        (0.961, 0.179, 0.961, 0.186), (0.959, 0.123, 0.957, 0.134),
        (0.961, 0.141, 0.956, 0.148), (0.953, 0.099, 0.950, 0.102))),
    Kappa(_SECOND, 0.5904, 0.6901, 0.7, (
        (0.945, 0.241, 0.949, 0.260), (0.949, 0.172, 0.950, 0.180),
        (0.937, 0.196, 0.947, 0.206), (0.956, 0.138, 0.951, 0.147))),
    Kappa(_SECOND, 0.7773, 0.7308, 0.1, (
        (0.954, 0.320, 0.949, 0.356), (0.957, 0.226, 0.951, 0.247),
        (0.954, 0.261, 0.952, 0.278), (0.945, 0.184, 0.951, 0.193))),
    Kappa(_SECOND, 0.8864, 0.6746, 0.3, (
        (0.960, 0.254, 0.956, 0.278), (0.945, 0.177, 0.948, 0.187),
        (0.956, 0.203, 0.955, 0.216), (0.960, 0.142, 0.956, 0.150))),
    Kappa(_SECOND, 0.8644, 0.9817, 0.5, (
        (0.960, 0.228, 0.953, 0.235), (0.953, 0.158, 0.949, 0.175),
        (0.954, 0.178, 0.950, 0.190), (0.949, 0.126, 0.950, 0.132))),
]
# fmt: on

#: Roldán-Nofuentes, Femia and Luna: (sensitivity, specificity) of the test and of the reference,
#: and the covariances (diseased, healthy) of their first, middle and last columns.
IMPERFECT_TEST, IMPERFECT_REFERENCE = (0.85, 0.75), (0.98, 0.95)
IMPERFECT_COVARIANCES = {"none": (0, 0), "half": (0.0085, 0.01875), "most": (0.0165, 0.037)}
#: By (prevalence, chances of verification), their coverage at n = 2000 in those three columns:
#: of the sensitivity, then of the specificity.
IMPERFECT = {
    (0.1, (0.75, 0.10)): ((0.8865, 0.8245, 0.8640), (0.9665, 0.9470, 0.9505)),
    (0.1, (0.95, 0.25)): ((0.9515, 0.9540, 0.9535), (0.9565, 0.9555, 0.9595)),
    (0.5, (0.75, 0.10)): ((0.9525, 0.9495, 0.9420), (0.9540, 0.9540, 0.9460)),
    (0.5, (0.95, 0.25)): ((0.9485, 0.9520, 0.9450), (0.9605, 0.9420, 0.9465)),
}

#: Rahme and Joseph (1998), Table 4, at n = 100, sensitivity 0.9 and specificity 0.8: by
#: prevalence, the root mean squared error of the MLE and of the adjusted MLE.
RAHME = {
    0.05: (0.051, 0.046),
    0.04: (0.050, 0.045),
    0.03: (0.047, 0.044),
    0.02: (0.037, 0.035),
    0.01: (0.043, 0.045),
}


def many_tests_sample(n_tests: int, rng: np.random.Generator) -> pd.DataFrame:
    """The results of 200 subjects."""
    names = [f"t{k}" for k in range(n_tests)]
    se = dict(zip(names, rng.uniform(0.6, 0.95, n_tests), strict=True))
    sp = dict(zip(names, rng.uniform(0.7, 0.98, n_tests), strict=True))
    return diaglcm.simulate(0.3, se, sp, nobs=200, rng=rng).drop(columns="disease")
