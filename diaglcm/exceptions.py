"""The errors and warnings of diaglcm."""

from statsmodels.tools.sm_exceptions import ConvergenceWarning

__all__ = [
    "ConvergenceWarning",
    "DataConflictWarning",
    "DataError",
    "DiagLCMError",
    "IdentificationError",
    "WeakIdentificationWarning",
]


class DiagLCMError(Exception):
    """Base of the errors that diaglcm raises.

    Examples
    --------
    >>> issubclass(DataError, DiagLCMError)
    True
    """


class DataError(DiagLCMError, ValueError):
    """The data or an argument cannot be used as given.

    Examples
    --------
    >>> from diaglcm import PrevalenceEstimator
    >>> PrevalenceEstimator.from_counts(16, 100, sensitivity=90, specificity=0.8)
    Traceback (most recent call last):
    diaglcm.exceptions.DataError: sensitivity is 90, but must lie between 0 and 1. ...
    """


class IdentificationError(DiagLCMError, ValueError):
    """The data cannot answer the question that the model asks.

    Examples
    --------
    >>> from diaglcm import LatentClassModel, datasets
    >>> df = datasets.load_hui_walter()
    >>> LatentClassModel.from_formula("mantoux + tine ~ 1", df, freq_weights="count").fit()
    Traceback (most recent call last):
    diaglcm.exceptions.IdentificationError: The model is not identified: ...
    """


class WeakIdentificationWarning(UserWarning):
    """The data say little about a parameter, or about which class is the diseased one.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", WeakIdentificationWarning)
    """


class DataConflictWarning(UserWarning):
    """The data contradict something that was stated, such as a known specificity.

    Examples
    --------
    >>> import warnings
    >>> from diaglcm import PrevalenceEstimator
    >>> model = PrevalenceEstimator.from_counts(8, 96, sensitivity=0.89, specificity=0.74)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     res = model.fit()
    >>> caught[0].category.__name__
    'DataConflictWarning'
    """
