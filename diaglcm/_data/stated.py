"""What the user states of each test's sensitivity and specificity."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import DISEASED, HEALTHY, RATE_NAMES, STATUSES, Saved, rate_name
from ..exceptions import DataError
from .arguments import by_test, check_proportions, is_boolean, is_number
from .distributions import Beta, Normal

#: Two rates whose sum is this close to 1 differ from chance by rounding alone.
CHANCE_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Stated:
    """A rate that is known, or that a validation study measured. With neither, it is free.

    A free rate may have a prior. To the likelihood it is as free as any other.
    """

    known: float | None = None
    validation_counts: tuple[float, float] | None = None  #: (correct, total)
    prior: Beta | None = None

    @property
    def value(self) -> float | None:
        """The known value, or the validation study's proportion."""
        if self.validation_counts is not None:
            correct, total = self.validation_counts
            return correct / total
        return self.known

    def save(self) -> Saved:
        saved: Saved = {"known": self.known, "validation_counts": self.validation_counts}
        if self.prior is not None:
            saved["prior"] = (self.prior.a, self.prior.b)
        return saved

    @classmethod
    def restore(cls, saved: Saved) -> Stated:
        prior = Beta(*saved["prior"]) if "prior" in saved else None
        return cls(saved["known"], saved["validation_counts"], prior)


def check_informative(sensitivity: Any, specificity: Any, whose: str) -> None:
    """Refuse a test that is stated to be no better than chance: Se + Sp <= 1."""
    se, sp = np.broadcast_arrays(sensitivity, specificity)
    is_useless = se + sp <= 1 + CHANCE_TOLERANCE
    if is_useless.any():
        raise DataError(
            f"The sensitivity ({se[is_useless][0]:g}) and specificity ({sp[is_useless][0]:g}) "
            f"of {whose} add up to 1 or less, so it is no better than chance. Check the values, "
            "or swap what counts as positive."
        )


def read_stated(value: Any, argument: str) -> Stated:
    """A rate that the data at hand cannot estimate, so that it has to be stated."""
    if value is None or _is_formula(value):
        raise DataError(
            f"{argument} is {value!r}, but these data can neither estimate it nor a formula for "
            "it. Give a number (1 for a perfect test) or validation counts (correct, total); "
            "or a Beta, for method='bayes'."
        )
    if isinstance(value, Beta):
        return Stated(prior=value)
    if isinstance(value, Normal):
        raise DataError(f"{argument} is {value!r}, but the prior of a probability is a Beta.")
    if is_number(value) and not is_boolean(value):
        stated = Stated(known=float(check_proportions(value, argument)))
    elif np.shape(value) == (2,) and all(map(is_number, value)):
        stated = Stated(validation_counts=_read_validation_counts(value, argument))
    else:
        raise DataError(
            f"{argument} is {value!r}. Give a number, validation counts (correct, total), a "
            "formula such as '~ age', or a Beta."
        )
    if stated.value == 0:
        raise DataError(
            f"{argument} is 0, so the test is no better than chance. Check the value, or swap "
            "what counts as positive."
        )
    return stated


def read_accuracy(
    tests: Sequence[str],
    sensitivity: Any,
    specificity: Any,
    reference_accuracy: tuple[Any, Any] | None = None,
) -> tuple[dict[str, Stated], dict[str, str]]:
    """The rates that are stated, and the text of those that have a formula, each by its name.

    A rate that is in neither is estimated. With ``reference_accuracy``, which is a
    (sensitivity, specificity), the last test is the reference.
    """
    studied = tests if reference_accuracy is None else tests[:-1]
    stated: dict[str, Stated] = {}
    formulas: dict[str, str] = {}
    for status, given in zip(STATUSES, (sensitivity, specificity), strict=True):
        values = by_test(given, studied, RATE_NAMES[status])
        for test, (value, label) in zip(studied, values, strict=True):
            if _is_formula(value):
                formulas[rate_name(status, test)] = value
            elif value is not None:
                stated[rate_name(status, test)] = read_stated(value, label)
        if reference_accuracy is not None:
            label = f"reference_{RATE_NAMES[status]}"
            stated[rate_name(status, tests[-1])] = read_stated(reference_accuracy[status], label)
    _check_each_informative(tests, stated)
    return stated, formulas


def kind_of_statement(value: Any) -> str:
    """What the table of refusals calls this value of ``sensitivity=`` or ``specificity=``."""
    if _is_formula(value):
        return "a formula for its accuracy"
    if isinstance(value, Beta):
        return "a prior of its own"
    return "known accuracy" if is_number(value) else "validation counts"


def _is_formula(value: Any) -> bool:
    return isinstance(value, str) and value.strip().startswith("~")


def _read_validation_counts(pair: Any, argument: str) -> tuple[float, float]:
    correct, total = map(float, pair)
    are_whole = correct.is_integer() and total.is_integer()
    if not are_whole or not 0 <= correct <= total or total < 1:
        raise DataError(
            f"{argument} is ({correct:g}, {total:g}). A pair means validation counts, "
            "(correct, total), such as (103, 122): whole numbers, the first no larger than "
            "the second. For a known value give one number."
        )
    return correct, total


def _check_each_informative(tests: Sequence[str], stated: Mapping[str, Stated]) -> None:
    for test in tests:
        sensitivity = stated.get(rate_name(DISEASED, test), Stated()).value
        specificity = stated.get(rate_name(HEALTHY, test), Stated()).value
        if sensitivity is not None and specificity is not None:
            check_informative(sensitivity, specificity, repr(test))
