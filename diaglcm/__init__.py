"""Diagnostic test accuracy and prevalence when there is no gold standard, or only some got it.

The names in ``__all__`` are the public interface. Modules that start with an underscore are not.
Works that the docstrings cite are given in full in the manual's references, docs/references.md.
"""

from . import datasets
from ._components.dependence import Covariance, RandomEffect
from ._data.distributions import Beta, Normal
from ._models.base import _restore as _restore  # saved files call it by this path
from ._models.latent_class import LatentClassModel
from ._models.partial_verification import PartialVerificationModel
from ._models.prevalence import PrevalenceEstimator
from ._models.results import DiagnosticResults
from ._planning.monte_carlo import monte_carlo
from ._planning.sample_size import prevalence_sample_size, probability_of_zero_estimate
from ._planning.simulation import simulate
from .exceptions import (
    ConvergenceWarning,
    DataConflictWarning,
    DataError,
    DiagLCMError,
    IdentificationError,
    WeakIdentificationWarning,
)

__version__ = "0.1.0"

load = DiagnosticResults.load

__all__ = [
    "Beta",
    "ConvergenceWarning",
    "Covariance",
    "DataConflictWarning",
    "DataError",
    "DiagLCMError",
    "DiagnosticResults",
    "IdentificationError",
    "LatentClassModel",
    "Normal",
    "PartialVerificationModel",
    "PrevalenceEstimator",
    "RandomEffect",
    "WeakIdentificationWarning",
    "datasets",
    "load",
    "monte_carlo",
    "prevalence_sample_size",
    "probability_of_zero_estimate",
    "simulate",
]
