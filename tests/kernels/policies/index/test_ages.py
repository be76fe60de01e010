import numpy as np
import pytest

from arqcube.kernels import MarkovChannel
from arqcube.kernels.model.channels.chain import on_off_chain
from arqcube.kernels.policies.index.ages import AGES, ROWS_BELOW, age_table

LISTED = 2 ** (np.arange(AGES) / 2)


@pytest.mark.parametrize("chance", [0.2, 0.6, 1])
def test_without_memory_it_is_the_index_in_closed_form(chance):
    """That is q h (h + (2 - q) / q) / 2, at the age h."""
    table = age_table(on_off_chain(0.5, 0.5, chance, chance))
    per_gain = (LISTED + (2 - chance) / chance) / 2
    assert table.per_gain[ROWS_BELOW, 4:-2] == pytest.approx(per_gain[4:-2], rel=0.12)


def test_a_user_that_was_just_off_is_left_alone_however_old():
    indices = age_table(on_off_chain(0.95, 0.05, 1, 0)).per_gain * LISTED
    assert (np.diff(indices, axis=1) >= -1e-5 * indices[:, 1:]).all()
    assert indices[2, 12] < indices[ROWS_BELOW, 12] / 10


@pytest.mark.parametrize(
    "channel", [(1, 0, 1, 0, 0.5), (0, 1, 1, 0), (0.9, 0, 1, 0), (1, 0.1, 1, 0), (0.9, 0.1, 0, 0)]
)
def test_channels_that_freeze_cycle_or_fail_have_an_index(channel):
    per_gain = age_table(on_off_chain(*channel)).per_gain
    assert (np.isfinite(per_gain) & (per_gain >= 1)).all()


def test_a_chain_is_served_at_its_most_reliable_rate():
    moves = [[0.9, 0.1, 0], [0.05, 0.9, 0.05], [0, 0.1, 0.9]]
    table = age_table(MarkovChannel(moves, [[0.2, 0], [1, 0.9], [1, 1]], [1, 5]))
    assert (table.rate, table.worst, table.steady, table.best) == pytest.approx((0, 0.2, 0.8, 1))
