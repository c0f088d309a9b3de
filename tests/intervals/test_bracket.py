"""The search along a profile, on one whose root deviance equals the distance."""

import numpy as np
import pytest

from diaglcm._intervals.bracket import Bracket, Landing


def search(room, wall):
    """The final distance, where the estimand cannot pass ``wall``; None if 10 steps find none."""
    one = np.ones(1)
    bracket = Bracket.open(1.96 * one, room * one, (room - 1e-5) * one, np.inf * one, 0.3 * one)
    for step in range(10):
        aim, stiffness = bracket.penalty()
        distance = np.minimum(aim * stiffness / (stiffness + 1), wall)
        pull = stiffness * (aim - distance)
        verdict = bracket.update(Landing(distance, distance, pull, one > 0, one < 0), step)
        if verdict.is_final[0]:
            return verdict.distance[0]
    return None


@pytest.mark.parametrize(
    ("room", "wall", "expected"),
    [
        (3, np.inf, 1.96),
        (1, np.inf, 1),
        (1, 0.5, 0.5),
        (1, 0.9985, 0.9985),
        (2, 0.9995, 0.9995),
        (1, 0.9995, 1),
        (1, 0.99998, 1),
    ],
)
def test_it_ends_at_the_goal_the_end_of_the_range_or_a_wall(room, wall, expected):
    assert search(room, wall) == pytest.approx(expected, abs=1e-9)
