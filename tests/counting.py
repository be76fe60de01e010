"""Counts the slots that simulations spend, which unlike their time is the same on any machine."""

from unittest import mock

from arqcube.kernels.estimation.sample import Sample


def slots_spent(work):
    """Return the slots that a call simulates, and what it returns."""
    spent, add = [], Sample.add

    def counted(sample, seed, runs):
        spent.append(sample.span.slots_of(runs) if not sample.runs else runs * sample.span.slots)
        add(sample, seed, runs)

    with mock.patch.object(Sample, "add", counted):
        answer = work()
    return sum(spent), answer
