"""Cassandra's `.pomdp` format, which lists every state that can be reached and every move.

The format has no horizon. So a finite one is counted in the state, and ends in a state that earns
nothing and is never left. SARSOP refuses a discount of 1. An undiscounted finite horizon therefore
gets a discount g below 1, and the reward of slot t is divided by g^t, so that no value changes.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from itertools import product

from .factored import LEGEND, Chances, FactoredModel, decimal

State = tuple[int, ...]


def _joint(parts: Sequence[Chances]) -> Iterator[tuple[State, float]]:
    chances = map(math.prod, product(*(part.values() for part in parts)))
    return zip(product(*parts), chances, strict=True)


def cassandra_lines(model: FactoredModel, title: str) -> Iterator[str]:
    variables, actions = model.variables(), model.actions()
    place = {x.name: i for i, x in enumerate(variables)}
    moves = [(functools.cache(x.move), [place[y] for y in x.parents]) for x in variables]

    def successors(state: State, users: tuple[int, ...]) -> Iterator[tuple[State, float]]:
        if state[0] + 1 >= model.horizon:
            return iter([((int(model.horizon),) + (0,) * (len(variables) - 1), 1.0)])
        return _joint([move(users, *(state[i] for i in parents)) for move, parents in moves])

    start = dict(_joint([x.start for x in variables]))
    states, number = list(start), {state: i for i, state in enumerate(start)}
    for state in states:
        for users in actions.values():
            for after, _ in successors(state, users):
                if number.setdefault(after, len(states)) == len(states):
                    states.append(after)
    seen = [
        tuple(v * (v >= x.seen_from) for v, x in zip(s, variables, strict=True)) for s in states
    ]
    observations = {view: i for i, view in enumerate(dict.fromkeys(seen))}

    yield f"# {title}"
    yield f"# A state's name lists {', '.join(place)}."
    yield "# on_U is 1 while user U's channel is ON. An observation shows 0 for what is hidden."
    yield f"# feedback_U_A is for its packet of A+1 slots ago: {LEGEND}."
    discount = model.discount
    if discount == 1 and model.horizon != math.inf:
        discount = model.horizon / (model.horizon + 1)  # no reward then grows by more than e
        yield "# The reward of slot t is divided by discount^t, so the value is undiscounted."
    yield f"discount: {decimal(discount)}\nvalues: reward"
    yield f"states: {' '.join(_name('s', state) for state in states)}"
    yield f"actions: {' '.join(actions)}"
    yield f"observations: {' '.join(_name('o', view) for view in observations)}"
    yield f"start:\n{' '.join(decimal(start.get(state, 0.0)) for state in states)}\n"
    text = functools.cache(decimal)
    for (i, state), (label, users) in product(enumerate(states), actions.items()):
        for after, chance in successors(state, users):
            yield f"T: {label} : {i} : {number[after]} {text(chance)}"
    for i, view in enumerate(seen):
        yield f"O: * : {i} : {observations[view]} 1.0"
    for (i, state), (label, users) in product(enumerate(states), actions.items()):
        reward = sum(model.reward(user, state[place[f"on_{user}"]]) for user in users)
        if reward and state[0] < model.horizon:
            reward *= (model.discount / discount) ** state[0]
            yield f"R: {label} : {i} : * : * {text(reward)}"


def _name(letter: str, values: State) -> str:
    return f"{letter}{values[0]}_{''.join(map(str, values[1:]))}"
