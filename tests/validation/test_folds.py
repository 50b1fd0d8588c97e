import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from scipy.stats import sem

from mttune.stats.jackknife import paired_gain
from mttune.validation.folds import assign_folds, linked_groups


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20)), min_size=1), st.integers(0, 9))
def test_rows_linked_by_any_label_share_a_fold(rows, seed):
    labels = np.array(rows)
    groups = linked_groups(len(rows), *labels.T.tolist(), None)
    _, components = connected_components((labels[:, None] == labels[None]).any(axis=2))
    assert groups.tolist() == components.tolist()
    folds = assign_folds(groups, 5, seed)
    assert len(set(zip(groups, folds, strict=True))) == groups.max() + 1
    assert np.ptp(np.bincount(folds)) <= np.bincount(groups).max()
    assert len(set(folds)) == min(5, groups.max() + 1)


def test_the_jackknife_error_of_a_mean_is_scipys_standard_error():
    base, new = np.random.default_rng(0).normal(size=(2, 40))
    statistics = [np.column_stack([scores, np.ones(40)]) for scores in (base, new)]
    gain, error = paired_gain(lambda totals: totals[..., 0] / totals[..., 1], *statistics)
    assert (gain, error) == pytest.approx(((new - base).mean(), sem(new - base)))
