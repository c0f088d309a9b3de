"""The search, along a profile, for the distance at which the root deviance reaches a goal.

Distances are measured from the estimate, outwards. The root deviance is nearly linear in them, so
Newton's method finds the goal in a few steps; a bracket catches the cases where it does not.

A landing below the goal is certainly inside the interval. One above it may be *astray*: on a lower
ridge of the likelihood, with a higher one at the same distance. Along one ridge the root deviance
rises no faster between two points than it does at the steeper of them, which gives that away.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import TINY
from .._types import Array, Mask

#: The first target is no more than this many standard errors out.
FIRST_STEP = 2.0

#: The penalty's stiffness, over the squared length that it has to resolve. That is the target's
#: distance, or so many widths of the bracket if that is less.
_STIFFNESS = 100.0
_WIDTHS = 10.0

#: Landing further from the target than this share of the step is a miss, and stiffens the penalty.
_MISS = 0.2
_BOOST = 10.0
_MAX_BOOST = 1e6

#: The root deviance is near enough to its goal; one last Newton step squares this error.
CLOSE = 2e-3
#: A bracket this narrow, as a share of its distance, holds a jump of the profile.
_NARROW = 1e-4
#: A root deviance below this has no slope to follow.
_FLAT = 1e-3
#: An estimand is stalled if it gained less than this share of the target, and fell short of that
#: by more than _SHORT. One that stops within _SHORT of the end of its range has reached it.
_NO_PROGRESS = 1e-6
_SHORT = 1.001
#: Under a penalty with less of a boost, a steep profile could pass for a wall.
_STALLED_BOOST = 1e3

#: A step multiplies the distance by no more than this, and the expected root deviance by _RISE.
_GROWTH = 5.0
_RISE = 4.0
#: Interpolation stays in this middle part of the bracket.
_MIDDLE = (0.3, 0.7)
#: After so many steps Newton's method is not working, and every other step interpolates.
_PATIENCE = 5

#: Two landings are on different ridges if the root rises so many times faster between them.
_ASTRAY = 2.0

#: Keeps the slope of a flat profile finite and positive.
_LEAST = 1e-100


class Landing(NamedTuple):
    """Where each penalised maximum lies."""

    distance: Array
    root: Array  #: the root deviance
    pull: Array  #: the penalty's force, which is the slope of half the deviance
    is_sound: Mask
    is_level: Mask  #: whether the profile is levelling off, on its way to infinity

    @property
    def slope(self) -> Array:
        """That of the root deviance."""
        return np.maximum(self.pull, _LEAST) / np.maximum(self.root, _LEAST)

    def newton(self, goal: Array) -> Array:
        step = np.where(self.root > _FLAT, (goal - self.root) / self.slope, np.inf)
        return self.distance + step


class Verdict(NamedTuple):
    """The best answer so far of each search."""

    distance: Array
    root: Array
    is_final: Mask


@dataclass
class Bracket:
    """A batch of searches. Every field has an entry for each."""

    goal: Array  #: the root deviance wanted
    room: Array  #: the distance to the end of the range
    enough: Array  #: a distance that counts as all of the room
    stride: Array  #: the longest step, or infinity
    target: Array  #: the next distance to try
    expected_pull: Array
    boost: Array  #: of the stiffness, after misses
    inside: Array  #: the furthest distance known to be below the goal
    inside_root: Array
    outside: Array  #: the nearest known to be above it, or infinity
    outside_root: Array
    outside_slope: Array

    @classmethod
    def open(cls, goal: Array, room: Array, enough: Array, stride: Array, target: Array) -> Bracket:
        # Under a quadratic profile, half the deviance has the slope z^2 / distance.
        pull = np.minimum(goal, FIRST_STEP) ** 2 / np.maximum(target, TINY)
        zero = np.zeros(len(goal))
        unknown = np.full(len(goal), np.inf)
        outside = (unknown, unknown, unknown)
        return cls(goal, room, enough, stride, target, pull, zero + 1, zero, zero, *outside)

    def take(self, chosen: Array) -> Bracket:
        return Bracket(*(field[chosen] for field in vars(self).values()))

    def penalty(self) -> tuple[Array, Array]:
        """The aim and the stiffness that should land on the target.

        The profile pulls back, so the aim lies beyond the target. A narrow bracket or a miss
        stiffens the penalty, which then also holds where the profile is steep or convex.
        """
        length = np.minimum(self.target, _WIDTHS * (self.outside - self.inside))
        stiffness = _STIFFNESS / np.minimum(length, self.stride) ** 2 * self.boost
        furthest = np.minimum(self.target, _WIDTHS * (self.outside - self.target))
        overshoot = np.minimum(self.expected_pull / stiffness, furthest)
        return self.target + overshoot, stiffness

    @property
    def likely_pull(self) -> Array:
        """The size of the pull at the target: as expected, or that of a quadratic profile."""
        return np.maximum(self.expected_pull, self.goal**2 / self.target)

    def may_be_astray(self, landing: Landing) -> Mask:
        """Whether each is outside, and too high for its own slope to have led there."""
        explained = _ASTRAY * landing.slope * (landing.distance - self.inside)
        is_outside = landing.root > self.goal + CLOSE
        return is_outside & (landing.root - self.inside_root > explained)

    def update(self, landing: Landing, step: int) -> Verdict:
        """Record where each search landed, and choose its next target."""
        landing = self._check_aim(landing)
        progress = landing.distance - self.inside
        is_inside = landing.is_sound & (landing.root < self.goal)
        self._reopen_if_astray(landing, is_inside)
        has_narrowed = self._narrow(landing, is_inside)
        is_still = is_inside & self._is_still(progress) & (step > 0)
        verdict = self._verdict(landing, is_inside, is_still)
        self._retarget(landing, has_narrowed, step)
        return verdict

    def _check_aim(self, landing: Landing) -> Landing:
        """Stiffen after a miss. A target that even the stiffest penalty misses is outside."""
        missed = abs(landing.distance - self.target) > _MISS * (self.target - self.inside)
        is_out_of_reach = missed & (self.boost >= _MAX_BOOST) & np.isfinite(self.outside)
        self.boost = np.minimum(self.boost * np.where(missed, _BOOST, 1), _MAX_BOOST)
        is_sound = landing.is_sound & ~is_out_of_reach
        distance = np.where(is_sound, landing.distance, self.target)
        return landing._replace(distance=distance, is_sound=is_sound)

    def _reopen_if_astray(self, landing: Landing, is_inside: Mask) -> None:
        """Forget the outer end of the bracket where it lies on another ridge than this landing."""
        rise = self.outside_root - landing.root
        steepest = np.maximum(landing.slope, self.outside_slope)
        with np.errstate(invalid="ignore", over="ignore"):
            explained = _ASTRAY * steepest * (self.outside - landing.distance)
        is_astray = is_inside & np.isfinite(rise) & (rise > explained)
        self.outside = np.where(is_astray, np.inf, self.outside)
        self.outside_root = np.where(is_astray, np.inf, self.outside_root)

    def _narrow(self, landing: Landing, is_inside: Mask) -> Mask:
        further = is_inside & (landing.distance > self.inside)
        self.inside = np.where(further, landing.distance, self.inside)
        self.inside_root = np.where(further, landing.root, self.inside_root)
        nearer = ~is_inside & (landing.distance < self.outside)
        root = np.where(landing.is_sound, landing.root, np.inf)
        self.outside = np.where(nearer, landing.distance, self.outside)
        self.outside_root = np.where(nearer, root, self.outside_root)
        self.outside_slope = np.where(nearer, landing.slope, self.outside_slope)
        return further | nearer

    def _is_still(self, progress: Array) -> Mask:
        """Whether a stiff penalty has not moved the estimand, with nothing known to be outside.

        On a profile far steeper than expected it moves little, but multiplies its distance.
        """
        has_not_moved = progress <= np.minimum(_NO_PROGRESS * self.target, self.inside / 2)
        return has_not_moved & (self.boost >= _STALLED_BOOST) & np.isinf(self.outside)

    def _stays_inside(self, landing: Landing) -> Mask:
        """Whether a profile that is levelling off does so below the goal.

        Its slope dies away within a stride, so the deviance gains less than slope * stride.
        """
        gain = np.where(landing.is_level, self.stride, 0) * landing.pull
        return landing.is_level & (landing.root**2 + gain < self.goal**2)

    def _verdict(self, landing: Landing, is_inside: Mask, is_still: Mask) -> Verdict:
        is_at_end = is_inside & ((landing.distance >= self.enough) | self._stays_inside(landing))
        is_at_end |= is_still & (_SHORT * landing.distance >= self.room)
        is_stalled = is_still & (self.target > _SHORT * landing.distance)
        is_close = landing.is_sound & (abs(landing.root - self.goal) < CLOSE)
        is_narrow = self.outside - self.inside <= _NARROW * self.inside
        distance = np.select(
            [is_at_end, is_close, is_stalled],
            [self.room, landing.newton(self.goal), self.inside],
            default=np.minimum(self.outside, self.room),
        )
        past_end = np.maximum(landing.distance - self.room, 0)
        root_at_end = landing.root - past_end * landing.slope
        root = np.where(is_inside & ~is_close, root_at_end, self.goal)
        return Verdict(distance, root, is_at_end | is_close | is_stalled | is_narrow)

    def _retarget(self, landing: Landing, has_narrowed: Mask, step: int) -> None:
        """Newton's step where it can be trusted; otherwise interpolation inside the bracket."""
        furthest = np.minimum(_GROWTH * np.maximum(landing.distance, self.target), self.room)
        furthest = np.minimum(furthest, landing.distance + self.stride)
        newton = np.minimum(landing.newton(self.goal), furthest)
        # At the end of its range an estimand is held by the bound, and the pull is no slope.
        has_slope = landing.is_sound & (landing.distance < self.enough)
        is_trusted = has_slope & has_narrowed & (newton > self.inside) & (newton < self.outside)
        if step > _PATIENCE and step % 2 == 0:
            is_trusted[:] = False
        interpolates = ~is_trusted & np.isfinite(self.outside)

        width = np.where(interpolates, self.outside - self.inside, 0)
        share = (self.goal - self.inside_root) / (self.outside_root - self.inside_root)
        interpolated = self.inside + share.clip(*_MIDDLE) * width
        self.target = np.where(interpolates, interpolated, newton)
        expected_root = np.minimum(self.goal, _RISE * landing.root)
        self.expected_pull = np.where(interpolates, 0, landing.slope * expected_root)
