"""Intervals for a maximum-likelihood fit, with model-based or sandwich errors."""

from functools import cached_property

import numpy as np
from scipy import special

from .._types import Array
from . import binomial
from .covariance import inverse_information
from .estimates import NORMAL_METHODS, Estimates, Inference, normal_limits, normal_quantile
from .profile import Profiler, separated
from .quantities import LOGIT, Quantities

#: How many standard errors from its boundary an estimate must be for a normal interval to stand
#: in for the profile. At 20 their limits agree within about 0.03 standard errors. Profiles cost
#: rows * parameters^2, so large problems settle for less.
_CLEAR, _CLEAR_IF_COSTLY, _CLEAR_IF_WIDE, _CLEAR_IF_ROBUST = 20.0, 5.0, 2.0, 3.0
_COSTLY, _WIDE = 500_000, 60
_LEANING = 0.1  # a correlation below this does not tie a quantity to a parameter


def _variances(grad: Array, cov: Array) -> Array:
    return np.einsum("mp,mp->m", grad @ cov, grad).clip(0)


class Classical(Inference):
    @property
    def robust(self) -> bool:
        return self.fit.design_effects is not None

    @cached_property
    def profiler(self) -> Profiler:
        return Profiler(self.problem.likelihood, self.fit.mle, self.fit.at_mle)

    @cached_property
    def _rivals(self) -> list[Profiler]:
        likelihood = self.problem.likelihood
        return [Profiler(likelihood, mode, likelihood.at(mode)) for mode in self.fit.modes[1:]]

    def _profile(self, quantities: Quantities, members: Array, z: Array) -> tuple[Array, Array]:
        """Limits that span every maximum high enough to lie inside the likelihood region."""
        lower, upper = self.profiler.limits(quantities, members, z)
        for rival in self._rivals:
            left = z**2 - 2 * (self.fit.at_mle.value - rival.at.value)
            some = left > 1e-3
            if some.any():
                low, high = rival.limits(quantities, members[some], np.sqrt(left[some]))
                lower[some], upper[some] = np.fmin(lower[some], low), np.fmax(upper[some], high)
        return lower, upper

    @cached_property
    def model_cov(self) -> Array:
        return inverse_information(self.fit.at_mle.hess, self.layout.on_boundary(self.fit.mle))

    @property
    def _costly(self) -> bool:
        return len(self.problem.likelihood.rows) * self.layout.size**2 > _COSTLY

    @property
    def _clearance(self) -> float:
        if self.layout.size > _WIDE:
            return _CLEAR_IF_WIDE
        return _CLEAR_IF_ROBUST if self.robust else _CLEAR_IF_COSTLY if self._costly else _CLEAR

    @cached_property
    def _cramped(self) -> tuple[Array, Array]:
        """The parameters close to a boundary, and a covariance in which even they can move."""
        at, theta, layout = self.fit.at_mle, self.fit.mle, self.layout
        cov = inverse_information(at.hess - np.diag(at.grad**2), np.zeros(layout.size, bool))
        variance = np.maximum(np.diag(cov), np.diag(self.fit.cov))
        room = np.minimum(theta - layout.lower, layout.upper - theta)
        return room < self._clearance * np.sqrt(variance), cov

    def methods(self, quantities: Quantities) -> tuple[str, ...]:
        counts = self._count_methods if quantities.is_prevalence.any() else ()
        return tuple(dict.fromkeys(("profile", *NORMAL_METHODS, *counts)))

    @property
    def _count_methods(self) -> tuple[str, ...]:
        simple = self.problem.is_single_count and not self.robust
        return binomial.methods(self.layout) if simple else ()

    def delta(self, quantities: Quantities, members: Array) -> tuple[Array, Array, Array]:
        """Working values, their standard errors (NaN on the boundary) and gradients."""
        value, grad = quantities.linearise(self.fit.theta, members)
        se = np.sqrt(_variances(grad, self.fit.cov))
        inside = (value > quantities.lower[members]) & (value < quantities.upper[members])
        return value, np.where(inside & (se > 0), se, np.nan), grad

    def is_stuck(self, quantities: Quantities, members: Array) -> Array:
        """Whether each quantity depends on a parameter that is on the boundary."""
        grad = quantities.linearise(self.fit.theta, members)[1]
        return abs(grad) @ self.layout.on_boundary(self.fit.theta) > 0

    def root_deviance_at_zero(self, quantities: Quantities, members: Array) -> Array:
        """The likelihood-ratio z of each quantity being 0, up to a z of 8."""
        value, se, grad = self.delta(quantities, members)
        widen, sign = np.sqrt(self.design_effects(se, grad)), np.where(value > 0, -1.0, 1.0)
        return self.profiler.walk(quantities, members, sign, 8 * widen, 0 * value).root / widen

    def _is_normal(
        self, quantities: Quantities, members: Array, value: Array, se: Array, grad: Array
    ) -> Array:
        """Whether the sample is large enough for a normal interval to agree with the profile."""
        unit, logit = quantities.unit[members], quantities.scale[members] == LOGIT
        lower = np.where(unit, 0, quantities.lower[members])
        room = np.where(logit, 2, np.minimum(value - lower, quantities.upper[members] - value))
        clear = room >= self._clearance * se
        cramped, cov = self._cramped
        if self.robust:  # a robust error of 0, from identical clusters, is no error at all
            clear &= se**2 > 1e-6 * _variances(grad, self.model_cov)
            validated = [self.layout.index[key].start for key in self.layout.validated]
            cramped = cramped & np.isin(np.arange(len(cramped)), validated)
        tie = (grad @ cov[:, cramped]) ** 2
        scale = _variances(grad, cov)[:, None] * np.diag(cov)[cramped]
        leaning = (tie > _LEANING**2 * scale).any(1)
        leaning |= ~logit & (abs(grad) @ separated(self.layout, self.model_cov) > 0)
        coefficient = np.isinf(room)
        return coefficient | clear & ~(leaning & ~(logit & self._costly))

    def design_effects(self, se: Array, grad: Array) -> Array:
        """By how much the deviance is divided, so that a profile reflects the sampling design."""
        if self.fit.design_effects is None:
            return np.ones(len(se))
        own = se**2 / np.maximum(_variances(grad, self.model_cov), 1e-300)
        touched = (abs(grad) > 1e-12) & self._cramped[0]
        inherited = np.where(touched, self.fit.design_effects, 1).max(1)
        inherited = np.where(
            np.isnan(se) & ~touched.any(1), self.fit.design_effects.max(), inherited
        )
        return np.fmax(own, inherited)

    def _combine(self, quantities: Quantities, members: Array, alpha: float) -> tuple[Array, Array]:
        """Predictive values by MOVER, from limits of the prior odds and the likelihood ratio."""
        assert quantities.parts is not None
        odds, ratio, healthy = quantities.parts
        prior, factor = (
            self.intervals(odds, members, alpha, "auto"),
            self.table(ratio, alpha, "auto"),
        )
        logit, grad = odds.linearise(self.fit.theta, members)
        other = ratio.linearise(self.fit.theta, np.arange(1))[1]
        with np.errstate(all="ignore"):
            scale = np.sqrt(_variances(grad, self.fit.cov) * _variances(other, self.fit.cov))
            tie = np.nan_to_num(grad @ self.fit.cov @ other[0] / scale).clip(-1, 1)
            limits = []
            for side, first, second in (
                (-1, prior.lower, factor.lower),
                (1, prior.upper, factor.upper),
            ):
                first, second = special.logit(first), np.log(second)
                a = np.nan_to_num(abs(first - logit), posinf=1e3)
                b = abs(second - np.log(factor.estimate))
                # The joint distance is written from the ratio's limit, which stays finite when
                # the ratio is 0 or infinite; the first-order term a * a / 2b then vanishes.
                excess = np.where(np.isfinite(b), np.sqrt(a**2 + b**2 + 2 * tie * a * b) - b, 0)
                limits.append(logit + second + side * excess)
        lower, upper = special.expit(np.negative(limits[::-1]) if healthy else limits)
        return lower, upper

    def intervals(
        self, quantities: Quantities, members: Array, alpha: float, method: str
    ) -> Estimates:
        value, se, grad = self.delta(quantities, members)
        table, z = Estimates.blank(len(members)), normal_quantile(alpha)
        table.estimate[:] = quantities.shown(value, members)
        table.se[:] = se * quantities.slope(value, members)
        pending = np.ones(len(members), dtype=bool)
        counted = quantities.is_prevalence[members] & (method in self._count_methods)
        if counted.any():
            table.limit(counted, binomial.prevalence_limits(self.problem, alpha, method), method)
            pending &= ~counted
        if method in NORMAL_METHODS:
            (lower, upper), names = normal_limits(quantities, members, value, z * se, method)
            served = pending & ~np.isnan(lower)
            table.limit(served, (lower[served], upper[served]), names[served])
            return table
        if method != "profile":
            (lower, upper), names = normal_limits(quantities, members, value, z * se, "logit")
            served = pending & self._is_normal(quantities, members, value, se, grad)
            table.limit(served, (lower[served], upper[served]), names[served])
            pending &= ~served
            if pending.any() and quantities.parts is not None and self._costly:
                table.limit(pending, self._combine(quantities, members[pending], alpha), "mover")
                return table
        if pending.any():
            some = members[pending]
            widened = z * np.sqrt(self.design_effects(se[pending], grad[pending]))
            lower, upper = self._profile(quantities, some, widened)
            lower, upper = np.fmin(lower, value[pending]), np.fmax(upper, value[pending])
            limits = quantities.shown(lower, some), quantities.shown(upper, some)
            table.limit(pending, limits, "scaled profile" if self.robust else "profile")
        return table
