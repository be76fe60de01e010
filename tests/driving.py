"""Ways to drive a scheduler."""

from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.schedulers.running.live_world import LiveWorld


def live(link, seed=0):
    world = LiveWorld(as_problem(link))
    world.start(seed)
    return world


def asking(first):
    """The brute force's rule that tells a scheduler each history, in any order, and asks it."""

    def candidates(world, served, heard):
        scheduler = first.fresh()
        for user in served:
            scheduler._records.send([user])
        for sent, user, bit in sorted(heard, key=hash):
            scheduler.feedback(user, sent, bit)
        chosen = scheduler.choose()
        assert not scheduler.fallbacks
        return [chosen]

    return candidates


def drive(scheduler, simulator, slots):
    chosen = []
    for _ in range(slots):
        chosen.append(scheduler.choose())
        for arrival in simulator.send(chosen[-1:]):
            scheduler.feedback(*arrival)
    return chosen
