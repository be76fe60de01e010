"""Hypothesis strategies for small downlinks, rich in ties and boundary values."""

import json
from pathlib import Path
from typing import NamedTuple

import naive
from hypothesis import strategies as st

from arqcube.kernels import Downlink

UNIFORM = [1 / 3, 1 / 3, 1 / 3]


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


class Case(NamedTuple):
    p: list
    r: list
    delay: object
    start: list | None
    weights: list | None

    @property
    def link(self):
        return Downlink(self.p, self.r, delay=self.delay, start=self.start)

    @property
    def world(self):
        return naive.World(*self)


inner = st.sampled_from([0.1, 0.3, 0.5, 0.7, 0.9]) | st.integers(1, 99).map(lambda n: n / 100)
chances = inner | st.sampled_from([0.0, 1.0])
pmfs = (
    st.lists(st.integers(0, 3), min_size=1, max_size=3)
    .filter(any)
    .map(lambda counts: [count / sum(counts) for count in counts])
)
steady_laws = st.one_of(
    st.integers(0, 3),
    pmfs,
    st.fixed_dictionaries({"pmf": pmfs, "loss": st.sampled_from([0.2, 0.5, 1])}),
    st.fixed_dictionaries(
        {"geometric": st.sampled_from([0.4, 0.9]), "loss": st.sampled_from([0, 0.3])}
    ),
)
laws = steady_laws | st.fixed_dictionaries(
    {"per_slot": st.lists(steady_laws, min_size=2, max_size=3)}
)


@st.composite
def cases(draw, users=(1, 3), alike=None, delays=laws):
    N = draw(st.integers(*users))

    def each(values):
        return draw(st.lists(values, min_size=N, max_size=N))

    alike = draw(st.booleans()) if alike is None else alike
    same = alike or draw(st.booleans())
    p, r = ([draw(chances)] * N if same else each(chances) for _ in "pr")
    frozen = (1, 0) in zip(p, r, strict=True)
    # With a start of 0 or 1 the paper's queue and the lowest index settle ties differently.
    start = each(inner if same else chances) if frozen or draw(st.booleans()) else None
    if start and len(set(p)) == len(set(r)) == 1:
        start = [min(max(belief, 0.01), 0.99) for belief in start]
    weights = (
        None if alike or draw(st.booleans()) else [1, *each(st.sampled_from([0, 0.5, 1, 2]))[1:]]
    )
    return Case(p, r, draw(delays), start, weights)
