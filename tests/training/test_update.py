import numpy as np
import pytest

from kupiec.core.table import Parameters
from kupiec.training.estimators import Estimator, Groups


def reestimate(old, counts, prior=None):
    prior = None if prior is None else np.broadcast_to(prior, counts.shape)
    return Estimator(Groups(old), prior, 0.0).update(old.values, counts)


def parameters(values, groups, frozen=()):
    mask = np.isin(np.arange(len(values)), frozen) if frozen else None
    return Parameters(np.array(values, float), np.array(groups, np.int32), mask)


def test_counts_become_relative_frequencies_within_each_group():
    new = reestimate(parameters([0.5] * 4, [0, 1, 0, 1]), np.array([1.0, 2, 3, 8]))
    assert new.tolist() == [0.25, 0.2, 0.75, 0.8]


def test_the_rest_of_a_group_shares_what_a_frozen_member_leaves():
    new = reestimate(parameters([0.5, 0.25, 0.25], [0, 0, 0], [0]), np.array([10.0, 3, 1]))
    assert new.tolist() == [0.5, 0.375, 0.125]


def test_constants_and_unused_groups_keep_their_values():
    old = parameters([7, 0.3, 0.8, 0.5, 0.5], [-1, 0, 0, 2, 2])
    assert reestimate(old, np.array([5.0, 0, 0, 1, 0])).tolist() == [7, 0.3, 0.8, 1, 0]
    assert old.values.tolist() == [7, 0.3, 0.8, 0.5, 0.5]


@pytest.mark.parametrize(
    ("prior", "expected"),
    [(1.0, [4 / 6, 2 / 6]), (np.array([0, -2.0]), [1, 0]), (-5.0, [0.1, 0.9])],
)
def test_pseudo_counts_are_added_and_cut_off_at_zero(prior, expected):
    new = reestimate(parameters([0.1, 0.9], [0, 0]), np.array([3.0, 1]), prior)
    assert new.tolist() == expected


def test_denormal_counts_do_not_overflow():
    new = reestimate(parameters([0.5, 0.5], [0, 0]), np.array([5e-324, 1.5e-323]))
    assert new.tolist() == [0.25, 0.75]


def test_a_model_of_constants_alone_is_unchanged():
    assert reestimate(parameters([2, 3], [-1, -1]), np.ones(2)).tolist() == [2, 3]
