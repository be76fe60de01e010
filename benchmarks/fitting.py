"""Try each fitted constant of the index policies a step down and a step up.

    python -m benchmarks.fitting [latency|deadlines|ages|chains|rates] [CELLS]

The cells are those below the seeds of the tournament. Move a constant where a step lowers the mean
loss and does not raise the worst one, and run this again, until no step does.
"""

import itertools
import statistics
import sys
from unittest import mock

from arqcube.kernels.policies import factors
from arqcube.kernels.policies.index import loads, premiums, tempering
from arqcube.kernels.policies.ranking import building
from arqcube.kernels.station import age_index, rate_index

from .policies import families
from .policies.pairs import loss_of, measured
from .tournament import CONTESTS

_RATES = CONTESTS["latency"]._replace(
    family=families.chains_with_arrivals, rivals=("greedy_spread", "max_weight")
)
STEPS = {
    "latency": {
        (factors, "_QUEUE_POWER"): (0.015, 0.06),
        (factors, "_GROWTH"): (0.0003, 0.003),
        (factors, "_GROWTH_BY_SPREAD"): (0.025, 0.1),
        (factors, "_FEW_RIVALS"): (0.75, 2.5),
        (loads, "_WAY_TO_LIMIT"): (0, 1),
        (loads, "_LEAST_PRICE"): (0.1, 0.35),
        (tempering, "_WITH_QUEUES"): (0.6, 1),
    },
    "deadlines": {
        (factors, "_URGENCY"): (0.9, 1.8),
        (factors, "_CROWDING_POWER"): (2, 8),
        (factors, "_FULL_LOAD"): (0.86, 0.98),
        (factors, "_ROOM_WITH_EXPIRY"): (0.1, 0.6),
        (factors, "_DEADLINE_POWER"): (0.1, 0.6),
    },
    "ages": {(age_index, "_WITH_FLIGHTS"): (0.5, 1), (age_index, "_FEW_USERS"): (1, 1.8)},
    "chains": {
        (premiums, "_DOUBT"): (0.5, 0.9),
        (premiums, "_SHARED"): (0.25, 0.75),
        (premiums, "_OVERLAP_POWER"): (2, 8),
    },
    "rates": {(rate_index, "_BACKLOG"): (2.0, 32.0)},
}


def main(name, count=40):
    contest = CONTESTS.get(name, _RATES)
    cells = list(itertools.islice(filter(None, map(contest.family, itertools.count())), int(count)))
    rivals = [[measured(cell, x, contest.aim) for x in contest.rivals] for cell in cells]

    def report(label):
        building._cell_tables.cache_clear()
        ours = [measured(cell, contest.policy, contest.aim) for cell in cells]
        losses = [
            max(loss_of(own, x, contest.aim)[0] for x in others)
            for own, others in zip(ours, rivals, strict=True)
        ]
        worst = " ".join(f"{x:+.2%}" for x in sorted(losses)[:-4:-1])
        print(f"{label:28} mean loss {statistics.fmean(losses):+.2%}, worst {worst}", flush=True)

    report("as it is")
    for (module, constant), steps in STEPS[name].items():
        for value in steps:
            with mock.patch.object(module, constant, value):
                report(f"{constant} = {value}")


if __name__ == "__main__":
    main(*sys.argv[1:])
