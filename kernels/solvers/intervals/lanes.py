"""A lower bound for any channels, windows and cost, from a policy whose value can be computed.

The slots that lie a stride apart form K lanes. A lane has some of the users, and sends one packet
at a time: it waits for the feedback before it sends the next. So a user in at most `window` lanes
never finds its window full. Each lane runs the search of `search.py` in frames of a fixed number of
steps, and forgets everything between frames. When a step begins does not depend on the channels, so
every frame meets them in the steady state. docs/methods.md has the proof.
"""

import functools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...arms.holds import longest_hold, still_held
from ...arms.told import best_expected_rate
from ...arrays import Floats
from ...model.channels.chain import MarkovChannel
from ...model.objective import total_weight
from ...model.problem import Problem
from ...model.users.user import User
from ..two_state.long_delays.interleaving import usual_delay
from .search import Searched, frame_values, searched_user

_MOST_USERS, _MOST_CLASSES = 48, 96  # of one lane, and of all
_SHARES_HEARD = (0.5, 0.8, 0.98)  # of the feedback, by which strides are tried
_WORK = 40  # products for each of `max_states`
_NODES, _FEWEST_NODES, _TRIAL_SHARE = 384, 12, 1 / 16
_FRAME_MEMORIES, _FEWEST_STEPS, _MOST_STEPS = 12, 200, 4000
_LONGEST_STEP = 4096  # slots, beyond which a wait for a place in the window is not worth following


class _Member(NamedTuple):
    user: User
    chain: MarkovChannel


class _Lane(NamedTuple):
    members: tuple[int, ...]  # their classes, in the order in which they are tried
    phase: int  # its first slot


def lane_bound(problem: Problem, horizon: float, max_states: int) -> float:
    """Return the best throughput over a few strides. They are compared on a small budget."""
    chains = problem.user_chains()
    classes = [(_Member(user, chains[some[0]]), len(some)) for user, some in problem.classes()]
    classes = sorted((x for x in classes if x[0].user.weight), key=lambda x: -_promise(x[0]))
    members, sizes = zip(*classes[: max(_MOST_CLASSES, problem.K)], strict=True)
    work = _WORK * max_states

    def earned(stride: int, share: float) -> float:
        return _earned(
            problem,
            horizon,
            members,
            _deal(members, sizes, problem.K, stride),
            stride,
            work * share,
        )

    strides = _strides([member.user for member in members])
    if len(strides) == 1:
        return earned(strides[0], 1)
    tried, best = max((earned(stride, _TRIAL_SHARE), stride) for stride in strides)
    return max(tried, earned(best, 1 / 2))


def _promise(member: _Member) -> float:
    return member.user.weight * float(best_expected_rate(member.chain, member.chain.steady))


def _strides(users: Sequence[User]) -> list[int]:
    """Return strides within which most feedback comes, or a hold ends, or a window is used up."""
    found = {usual_delay(law, x) + 1 for law in {x.delay for x in users} for x in _SHARES_HEARD}
    for user in users:
        if user.window:
            found |= {user.window, int(min(longest_hold(user), _LONGEST_STEP))}
    rising = sorted(found)
    return rising[:: -max(len(rising) // 6, 1)]


def _deal(members: Sequence[_Member], sizes: Sequence[int], K: int, stride: int) -> Counter[_Lane]:
    """Give each user as many phases as its window allows, and each phase's users to its lanes."""
    owners = np.repeat(np.arange(len(sizes)), sizes)
    turns = np.array([min(x.user.window or stride, stride) for x in members])[owners]
    first, lanes = np.cumsum(turns) - turns, Counter[_Lane]()
    for phase in range(stride):
        present = owners[(phase - first) % stride < turns][: K * _MOST_USERS].tolist()
        # The most promising user comes last, since the search stays with that one.
        lanes.update(_Lane(tuple(present[x::K][::-1]), phase) for x in range(min(K, len(present))))
    return lanes


def _earned(
    problem: Problem,
    horizon: float,
    members: Sequence[_Member],
    lanes: Counter[_Lane],
    stride: int,
    work: float,
) -> float:
    crews = dict.fromkeys(lane.members for lane in lanes)
    effort = sum(_node_work(members[x].chain) for crew in crews for x in crew)
    memory = max((x.chain.memory for x in members if x.chain.memory < 1), default=0.0)
    steps = max(_FRAME_MEMORIES / (1 - memory**stride), _FEWEST_STEPS)
    steps = math.ceil(min(steps, _MOST_STEPS, horizon / stride))
    nodes = int(min(max(work / effort / steps, _FEWEST_NODES), _NODES))
    steps = max(min(steps, int(work / effort / nodes)), 1)
    searched = functools.cache(functools.partial(_searched, stride=stride, nodes=nodes))
    shares = []
    for crew in crews:
        own = [members[x] for x in crew]
        ends = _step_ends([x.user for x in own], stride)
        # Steps of random length are solved without the discount, and `_Frames` makes up for it.
        discount = problem.discount if len(ends) == 1 else 1.0
        users = [searched(x, ends, discount) for x in own]
        values = frame_values(users, problem.cost, steps) if ends[-1] == 1 else np.zeros(1)
        frames = _Frames(values, stride, ends, own, problem.cost)
        shares += [
            count * frames.share(lane.phase, horizon, problem.discount)
            for lane, count in lanes.items()
            if lane.members == crew
        ]
    return math.fsum(shares)


def _node_work(chain: MarkovChannel) -> int:
    return chain.states * (2 * chain.states + 4 * len(chain.rates)) + 20


def _step_ends(users: Sequence[User], stride: int) -> tuple[float, ...]:
    """Return the chance that a step is over after 1, 2, ... strides. It outlasts anyone's hold."""
    held = [user for user in users if user.window]
    longest = min(max(map(longest_hold, held), default=1), _LONGEST_STEP)
    slots = math.ceil(longest / stride) * stride
    waiting = [still_held(user, slots)[:, stride::stride].max(axis=0) for user in set(held)]
    return tuple((1 - np.max([np.zeros(slots // stride), *waiting], axis=0)).tolist())


def _searched(
    member: _Member, ends: tuple[float, ...], discount: float, *, stride: int, nodes: int
) -> Searched:
    """One uniform draw gives both the feedback's delay and the step's length."""
    (user, chain), lengths = member, stride * np.arange(1, len(ends) + 1)
    arrived = user.delay.arrival(int(lengths[-1])).cumsum(axis=1).min(axis=0)[lengths - 1]
    chances = np.diff(ends, prepend=0)
    heard = np.clip(arrived - (ends - chances), 0, chances)
    one = discount**stride * np.linalg.matrix_power(chain.transitions, stride)
    moves = np.array(list(_powers(one, len(ends))))
    after_news, after_silence = (np.einsum("l,lij->ij", x, moves) for x in (heard, chances - heard))
    return searched_user(chain, user.weight, after_news, after_silence, nodes)


def _powers(matrix: Floats, count: int) -> Iterator[Floats]:
    power = matrix
    for _ in range(count):
        yield power
        power = np.einsum("ij,jk->ik", power, matrix)


class _Frames:
    """A lane's frames, whose `values` go by their number of steps, from 0."""

    def __init__(
        self,
        values: Floats,
        stride: int,
        ends: tuple[float, ...],
        members: Sequence[_Member],
        cost: float,
    ) -> None:
        self._values, self._steps = values, np.arange(1, len(values))
        self._stride, self._is_regular = stride, len(ends) == 1
        self._step_slots = stride * (1 + math.fsum(1 - x for x in ends))
        top = max(user.weight * chain.rates[-1] for user, chain in members)
        self._span = self._steps * (top + cost)  # of what one frame can earn
        # A frame that begins before the start is forgotten may earn that much less.
        self._mistaken = np.zeros(len(self._steps))
        for user, chain in members:
            if user.start is not None and (gap := abs(user.start - chain.steady[1])):
                with np.errstate(divide="ignore"):
                    self._mistaken += gap / (1 - abs(user.p - user.r) ** (stride * self._steps))

    def share(self, phase: int, horizon: float, discount: float) -> float:
        """Return what the lane adds to the throughput, with the best length of its frames."""
        whole, values, steps = total_weight(horizon, discount), self._values, self._steps
        with np.errstate(invalid="ignore"):
            loss = np.nan_to_num(self._span * self._mistaken / whole, nan=math.inf)
        if whole == math.inf or not self._is_regular:
            # One frame may be cut off by the horizon, and one more step by the phase.
            earned = values[1:] / (steps * self._step_slots) - 2 * self._span / whole
        else:
            frame = discount ** (self._stride * steps)
            if horizon == math.inf:
                total = values[1:] / (1 - frame)
            else:
                frames, odd = np.divmod(max(math.ceil((horizon - phase) / self._stride), 0), steps)
                repeats = frames if discount == 1 else (1 - frame**frames) / (1 - frame)
                total = values[1:] * repeats + values[odd] * frame**frames
            earned = discount**phase * total / whole
        return float((earned - loss).max(initial=0))
