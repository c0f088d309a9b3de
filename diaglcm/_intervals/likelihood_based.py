"""The intervals of a maximum-likelihood fit, and the choice among them.

"auto" is the profile likelihood, unless the sample is so large that a normal interval agrees with
it. A coefficient gets Wald's interval, unless it is infinite or leans on a parameter near its
boundary. With sandwich errors the profile is widened by the design effect, and with clusters
or strata the quantiles are those of t.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import TINY
from .._estimands.estimands import Estimands
from .._fitting.maximum import Maximum
from .._fitting.search import MANY_PARAMETERS
from .._messages import warn
from .._types import Array, Mask
from . import binomial
from .doubts import Doubts
from .estimates import Estimates, Limits
from .leaning import can_be_profiled, is_at_infinity, leans_on, leans_on_infinity
from .modes import Mode
from .mover import limits_at_assumed, mover_limits
from .normal import NORMAL_METHODS, Delta, delta_method, normal_limits, quantile, variances
from .profile import Goals, Profiler
from .widening import Widening

#: How many standard errors from its boundary an estimate must be for a normal interval to stand
#: in for the profile. At 20 their limits agree within about 0.03 standard errors. Where profiles
#: are costly, or are themselves approximate, less will do.
_CLEARANCE = 20.0
_CLEARANCE_IF_COSTLY = 5.0
_CLEARANCE_IF_ROBUST = 3.0
_CLEARANCE_IF_MANY_PARAMETERS = 2.0

#: Within so many standard errors, a boundary makes a normal interval wrong and not just inexact.
_BESIDE_BOUNDARY = 3.0

#: Profiles are costly when distinct rows * parameters^2 exceeds this. A curve would take minutes
#: when that number times its points exceeds _PROHIBITIVE.
_COSTLY = 500_000
_PROHIBITIVE = 5e9

#: A logit has no boundary, but is far from normal unless its error is small beside this.
_LOGIT_ROOM = 2.0

#: A larger correlation with a parameter passes its skewness on to an estimand.
_CORRELATED = 0.1

#: A robust variance this far below the model's, from identical clusters, is no variance at all.
_NO_VARIANCE = 1e-6

#: A smaller slope is rounding error.
_NO_SLOPE = 1e-12

#: An infinite coefficient is held as a large number, so an average stops this short of 0 or 1.
_AT_END = 1e-6

#: A rival maximum adds to a profile if it leaves more than this of the deviance to spend.
_LEAST_DEVIANCE = 1e-3

#: A likelihood-ratio z is followed no further: its p-value is about 1e-15.
_LARGEST_Z = 8.0


class SamplingDesign(NamedTuple):
    """What a sandwich adds to its covariance."""

    effects: Array  #: by parameter
    #: From a population's ``members``, the covariance of theta and of the averages over them.
    #: It needs the data.
    joint_cov: Callable[[Mask | None], Array]
    df: float  #: of the t quantiles


class LikelihoodIntervals:
    """Intervals around ``theta``, which is the maximum or an estimate made from it.

    cov : of theta, by the model or the sandwich
    """

    def __init__(
        self, maximum: Maximum, theta: Array, cov: Array, design: SamplingDesign | None
    ) -> None:
        self._maximum = maximum
        self._problem = maximum.problem
        self._mixture = maximum.problem.mixture
        self._theta = theta
        self._cov = cov
        self._design = design
        self.is_robust = design is not None
        self.df = np.inf if design is None else design.df

    def methods(self, estimands: Estimands) -> tuple[str, ...]:
        for_counts = self._count_methods if estimands.is_prevalence.any() else ()
        return tuple(dict.fromkeys(("profile", *NORMAL_METHODS, *for_counts)))

    @property
    def _count_methods(self) -> tuple[str, ...]:
        return () if self.is_robust else binomial.methods(self._problem)

    def table(self, estimands: Estimands, alpha: float, method: str) -> Estimates:
        """Rows for which ``method`` is undefined are left pending."""
        delta = self.delta(estimands)
        z = quantile(alpha, self.df)
        table = Estimates.of(estimands.shown(delta.value), delta.se * estimands.slope(delta.value))
        table.df[:] = self.df
        if estimands.is_prevalence.any():
            self._fill_from_counts(table, estimands.is_prevalence, alpha, method)
        if method in NORMAL_METHODS:
            table.offer(normal_limits(estimands, delta.value, z * delta.se, method))
            return table
        self._fill_where_only_covariates_vary(table, estimands, delta, z)
        if method != "profile":
            self._fill_cheaply(table, estimands, delta, alpha)
        pending = table.pending
        if pending.any():
            table.put_limits(pending, self._profile(estimands[pending], delta.take(pending), z))
        return table

    def _fill_from_counts(self, table: Estimates, chosen: Mask, alpha: float, method: str) -> None:
        name = binomial.default_method(self._problem) if method == "auto" else method
        if name in self._count_methods:
            mle = self._maximum.params[0]
            lower, upper = binomial.prevalence_limits(self._problem, mle, alpha, name)
            table.put_limits(chosen, Limits(lower, upper, np.array(name)))

    def delta(self, estimands: Estimands) -> Delta:
        delta = delta_method(estimands, self._theta, self._cov)
        has_no_error = is_at_infinity(self._maximum, estimands, delta.grad)
        delta = delta._replace(se=np.where(has_no_error, np.nan, delta.se))
        if self._design is not None and estimands.population.is_sample:
            return self._with_sampled_covariates(estimands, delta, self._design)
        return delta

    def _with_sampled_covariates(
        self, estimands: Estimands, delta: Delta, design: SamplingDesign
    ) -> Delta:
        """An average over the sample also varies with the covariates that were drawn."""
        slopes = estimands.slopes_in_averages(self._theta, list(self._mixture.regressions))
        is_average = slopes.any(axis=1) & (delta.value > estimands.lower + _AT_END)
        is_average &= delta.value < estimands.upper - _AT_END
        if not is_average.any():
            return delta
        joint_cov = design.joint_cov(estimands.population.members)
        se = np.sqrt(variances(np.hstack([delta.grad, slopes]), joint_cov))
        return delta._replace(se=np.where(is_average, se, delta.se))

    def _fill_where_only_covariates_vary(
        self, table: Estimates, estimands: Estimands, delta: Delta, z: float
    ) -> None:
        """An average of fitted 0s and 1s varies with who was drawn, which no profile can show."""
        is_saturated = is_at_infinity(self._maximum, estimands, delta.grad)
        chosen = table.pending & is_saturated & ~np.isnan(delta.se)
        if chosen.any():
            normal = normal_limits(estimands, delta.value, z * delta.se, "logit")
            table.put_limits(chosen, normal.take(chosen))

    # Where a cheaper interval will do

    def _fill_cheaply(
        self, table: Estimates, estimands: Estimands, delta: Delta, alpha: float
    ) -> None:
        is_assumed = estimands.odds_form is not None and estimands.odds_form.is_assumed
        if not is_assumed:  # or else the band is the likelihood ratio's interval, at every point
            half_width = quantile(alpha, self.df) * delta.se
            normal = normal_limits(estimands, delta.value, half_width, "logit")
            chosen = table.pending & ~estimands.all_if_any(~self._choose_normal(estimands, delta))
            table.put_limits(chosen, normal.take(chosen))

        pending = table.pending
        odds = estimands[pending].odds_form
        if not pending.any() or odds is None or not (is_assumed or self._is_costly):
            return
        ratio = self.table(odds.likelihood_ratio, alpha, "auto")
        if is_assumed:
            table.put_limits(pending, limits_at_assumed(odds, ratio, self._theta))
        else:
            prior = self.table(odds.prior, alpha, "auto")
            table.put_limits(pending, mover_limits(odds, prior, ratio, self._theta, self._cov))

    @property
    def _cost(self) -> float:
        """That of one step of one profile."""
        return self._problem.likelihood.work * self._mixture.size**2

    @property
    def _is_costly(self) -> bool:
        return self._cost > _COSTLY

    @property
    def _clearance(self) -> float:
        if self._mixture.size > MANY_PARAMETERS:
            return _CLEARANCE_IF_MANY_PARAMETERS
        if self.is_robust:
            return _CLEARANCE_IF_ROBUST
        return _CLEARANCE_IF_COSTLY if self._is_costly else _CLEARANCE

    def _is_within(self, n_errors: float) -> Mask:
        """By parameter, whether it is within ``n_errors`` of its boundary, or is irregular."""
        theta = self._maximum.theta
        variance = np.maximum(np.diag(self._maximum.open_cov), np.diag(self._cov))
        room = np.minimum(theta - self._mixture.lower, self._mixture.upper - theta)
        is_irregular = [parameter.is_irregular for parameter in self._mixture.parameters]
        return (room < n_errors * np.sqrt(variance)) | is_irregular

    def _leans_on_boundary(self, estimands: Estimands, grad: Array) -> Mask:
        """Whether a normal interval would miss what the data allow of a boundary parameter."""
        beside = self._is_within(_BESIDE_BOUNDARY)
        leans = leans_on(self._maximum, grad, beside)
        return leans | leans_on_infinity(self._maximum, estimands, grad)

    def _inherits_skewness(self, grad: Array) -> Mask:
        """Whether each estimand is correlated with a parameter that is not clear itself."""
        near = self._is_within(self._clearance)
        cov = self._maximum.open_cov
        covariances = grad @ cov[:, near]
        scale = np.outer(variances(grad, cov), np.diag(cov)[near])
        return (covariances**2 > _CORRELATED**2 * scale).any(axis=1)

    def _is_clear(self, estimands: Estimands, delta: Delta) -> Mask:
        """Whether the sample is large enough for a normal interval to agree with the profile."""
        lower = np.where(estimands.is_proportion, 0, estimands.lower)
        room = np.minimum(delta.value - lower, estimands.upper - delta.value)
        room = np.where(estimands.is_logit, _LOGIT_ROOM, room)
        is_clear = room >= self._clearance * delta.se
        if self.is_robust:  # its profile is approximate too, so a little skewness is no reason
            model_variance = variances(delta.grad, self._maximum.cov)
            return is_clear & (delta.se**2 > _NO_VARIANCE * model_variance)
        is_skewed = self._inherits_skewness(delta.grad)
        if (is_skewed & estimands.is_logit).any() and self._is_costly:
            is_skewed &= ~estimands.is_logit
        return is_clear & ~is_skewed

    def _choose_normal(self, estimands: Estimands, delta: Delta) -> Mask:
        """Which estimands get a normal interval by default. It warns if that is a last resort."""
        has_error = ~np.isnan(delta.se)
        is_coefficient = estimands.is_linear & ~estimands.is_logit
        is_regular = has_error & is_coefficient
        if not is_coefficient.all():
            is_regular |= self._is_clear(estimands, delta)
        leans = is_regular & self._leans_on_boundary(estimands, delta.grad)
        leans = can_be_profiled(self._maximum, leans)
        n_points = (leans & estimands.is_logit).sum()
        if n_points and n_points * self._cost > _PROHIBITIVE:
            warn(
                f"The intervals of {n_points} predictions take a parameter near its boundary as "
                "known, and may be too short: profiling them all would take minutes. Ask for a "
                "grid of covariates, or for method='profile'."
            )
            leans &= ~estimands.is_logit
        return is_regular & ~leans

    # Profiles

    @cached_property
    def _highest(self) -> Mode:
        return Mode(self._maximum, self._maximum)

    @property
    def _profiler(self) -> Profiler:
        return self._highest.profiler

    @cached_property
    def _rivals(self) -> list[Mode]:
        return [Mode(rival, self._maximum) for rival in self._maximum.rival_maxima()]

    @cached_property
    def effect_at_infinity(self) -> float:
        """The design effect of what has no variance to compare: the mean over the finite contrasts.

        That is Rao and Scott's first-order correction. It is at least Kish's for the weights.
        """
        if self._design is None:
            return 1.0
        block = np.ix_(self._mixture.is_coefficient, self._mixture.is_coefficient)
        values, vectors = np.linalg.eigh(self._maximum.cov[block])
        is_finite = values > _NO_SLOPE * values.max(initial=0)
        effects = variances(vectors.T, self._cov[block])[is_finite] / values[is_finite]
        mean = effects.mean() if len(effects) else 1.0
        return float(max(mean, self._design.effects[self._mixture.is_coefficient].min()))

    def _effects(self, estimands: Estimands, delta: Delta) -> Array:
        """What each estimand's deviance is divided by, so that its profile reflects the design.

        That is its own robust variance over the model's, but at least 1. Beside a boundary this is
        unreliable, so it is at least the design effect of each parameter there that the estimand
        depends on. With neither to go by it is the largest of any parameter, and at infinity it is
        `effect_at_infinity`.
        """
        if self._design is None:
            return np.ones(len(estimands))
        own = delta.se**2 / np.maximum(variances(delta.grad, self._maximum.cov), TINY)
        depends = (abs(delta.grad) > _NO_SLOPE) & self._is_within(self._clearance)
        inherited = np.where(depends, self._design.effects, 1).max(axis=1)
        has_nothing = np.isnan(own) & ~depends.any(axis=1)
        effects = np.where(has_nothing, self._design.effects.max(), np.fmax(own, inherited))
        is_infinite = is_at_infinity(self._maximum, estimands, delta.grad)
        if is_infinite.any():
            effects[is_infinite] = self.effect_at_infinity
        return effects

    def _widening(self, effects: Array, delta: Delta) -> Widening:
        if self.is_robust and self._mixture.validated:
            return self._profiler.validation_copy.widening(effects, delta.grad)
        return Widening.by(effects)

    def _profile(self, estimands: Estimands, delta: Delta, z: float) -> Limits:
        """Limits that span the estimate, and every maximum inside the likelihood region."""
        effects = self._effects(estimands, delta)
        divisor, copies = self._widening(effects, delta)
        deviance = z**2 * divisor
        plain_z = z * np.sqrt(effects)
        goals = Goals(np.sqrt(deviance), copies)
        doubts = Doubts()
        (lower, upper), is_approximate = self._highest.limits(estimands, goals, plain_z, doubts)
        for rival in self._rivals:
            left = deviance - 2 * (self._maximum.llf - rival.maximum.llf)
            inside = left > _LEAST_DEVIANCE
            if inside.any():
                goals = Goals(np.sqrt(left[inside]), copies[inside])
                own_z = plain_z[inside] * np.sqrt(left[inside] / deviance[inside])
                (own_lower, own_upper), is_rough = rival.limits(
                    estimands[inside], goals, own_z, doubts
                )
                lower[inside] = np.fmin(lower[inside], own_lower)
                upper[inside] = np.fmax(upper[inside], own_upper)
                is_approximate[inside] |= is_rough
        doubts.warn()
        lower = estimands.shown(np.fmin(lower, delta.value))
        upper = estimands.shown(np.fmax(upper, delta.value))
        limits = Limits.named(lower, upper, "scaled profile" if self.is_robust else "profile")
        limits.method[is_approximate] = "approximate profile"
        return limits

    def depends_on_boundary(self, estimands: Estimands) -> Mask:
        """Whether each estimand depends or leans on a parameter that is on its boundary."""
        _, grad = estimands.linearise(self._theta)
        on_boundary = self._mixture.on_boundary(self._theta)
        depends = abs(grad) @ on_boundary > 0
        leans = leans_on(self._maximum, grad, on_boundary)
        return depends | leans | leans_on_infinity(self._maximum, estimands, grad)

    def likelihood_ratio_z(self, estimands: Estimands) -> Array:
        """The root deviance of each estimand being 0, over that of its design effect."""
        delta = self.delta(estimands)
        divisor, copies = self._widening(self._effects(estimands, delta), delta)
        goals = Goals(_LARGEST_Z * np.sqrt(divisor), copies)
        towards_zero = np.where(delta.value > 0, -1.0, 1.0)
        zero = np.zeros(len(estimands))
        reach = self._profiler.walk(estimands, towards_zero, goals, zero)
        return reach.root / np.sqrt(divisor)

    def profile_curve(self, estimand: Estimands, height: float, size: int) -> tuple[Array, Array]:
        """``size`` values of one estimand and its maximum, and their scaled deviances.

        The deviances reach at least ``height``, unless the range ends first.
        """
        delta = self.delta(estimand)
        (divisor,), (copies,) = self._widening(self._effects(estimand, delta), delta)
        z = np.linspace(-1, 1, size) * np.sqrt(height * divisor)
        repeated = estimand[np.zeros(size, dtype=int)]
        end = repeated.end_towards(z)
        goals = Goals(abs(z), np.full(size, copies))
        reach = self._profiler.walk(repeated, np.sign(z), goals, end)
        at_maximum = estimand.values(self._maximum.theta[None])[0]
        values = np.insert(reach.value, size // 2, at_maximum)
        deviances = np.insert(reach.root, size // 2, 0) ** 2 / divisor
        is_finite = np.isfinite(values)
        return values[is_finite], deviances[is_finite]
