"""Whom a ranking policy serves in the states of a graph."""

import numpy as np

from ....arrays import Ints
from ....compile.jit import kernel
from ....policies.ranking.order import best_user
from ....policies.ranking.worths import MEMORY, OFFSET, Ranking, flight_flag, table_column
from .codes import PHASE_MASK
from .moves import unpack


def ranked_users(ranking: Ranking, rows: Ints) -> Ints:
    """Return the user that is served in each row, or `SCORE_FAILED`."""
    served = np.empty(len(rows), dtype=np.int64)
    _rank(ranking, rows, np.arange(rows.shape[1] - 1), served)
    return served


@kernel
def _rank(ranking: Ranking, rows: Ints, users: Ints, served: Ints) -> None:
    for state in range(len(rows)):
        for user in users:
            origin, age, flight = unpack(rows[state, user + 1])
            traits = ranking.traits[origin]
            ranking.origin[user], ranking.age[user] = origin, age
            ranking.excess[user] = traits[OFFSET] * traits[MEMORY] ** float(age)
            count = pattern = sent = 0
            while flight >> sent:
                if flight >> sent & 1:
                    count, pattern = count + 1, pattern | flight_flag(ranking, user, sent)
                sent += 1
            column = table_column(ranking, user, pattern, rows[state, 0] & PHASE_MASK)
            ranking.in_flight[user] = column if ranking.indices.phases else count
        served[state] = best_user(ranking, users)
