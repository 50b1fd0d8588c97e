import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune.support.arrays import hash_arrays
from mttune.support.tally import Column, Tally, TallyUpdates

events = st.lists(
    st.tuples(st.integers(0, 9), st.integers(0, 200), st.integers(1, 3)), max_size=120
).map(sorted)


@given(events)
def test_each_segment_reads_the_sums_of_those_before_it(rows):
    segments, names, amounts = np.array(rows, np.int64).reshape(-1, 3).T.copy()
    keys = hash_arrays(names % 7 * names % 150)[:, None]
    tally = Tally([Column(), Column(half_life=2), Column(retention=0)])
    found = tally.replay(
        np.arange(10),
        segments,
        keys,
        TallyUpdates(segments, keys, np.repeat(amounts[:, None], 3, axis=1)),
    )
    for row, segment in enumerate(segments):
        past = [at for at in range(len(rows)) if segments[at] < segment and keys[at] == keys[row]]
        faded = sum(amounts[at] * 0.5 ** ((segment - segments[at]) / 2) for at in past)
        assert found[row, 0] == pytest.approx(
            [amounts[past].sum(), faded, amounts[past[-1]] if past else 0], rel=1e-5
        )


def test_a_tally_grows_undoes_updates_and_can_be_restored(kernel_mode):
    tally, twin, now = Tally([Column()]), Tally([Column()]), np.zeros(1, np.int64)
    keys, segments = hash_arrays(np.arange(300))[:, None], np.zeros(300, np.int64)
    for rows, undo in [(50, False), (300, False), (10, True)]:
        tally.replay(
            now,
            segments[:0],
            keys[:0],
            TallyUpdates(segments[:rows], keys[:rows], np.ones((rows, 1))),
            undo,
        )
    twin.restore(*tally.stored())
    assert twin.replay(now, segments, keys).ravel().tolist() == [1] * 10 + [2] * 40 + [1] * 250
