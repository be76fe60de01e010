"""What a user can be given beyond p, r and its delay: each key is declared here, once.

A declaration makes the key a keyword of the commands that take a link, an axis of a study and a key
of a class. It names the feature that the key brings, so no solver sees it before declaring it.
"""

import math
from collections.abc import Callable, Mapping
from itertools import repeat
from typing import Any, NamedTuple

from ..channels.chain import has_rates, parse_channel
from ..delay import DelayLaw
from ..features import Feature, Features, present
from ..limits import MAX_ATTEMPTS, MAX_BUFFER, MAX_DELAY, MAX_HORIZON, MAX_WINDOW
from ..parsing import parse_choice, parse_count, parse_flag, parse_limit
from .traffic import KEEPS, Queue, Traffic, parse_arrival, parse_traffic

Columns = Mapping[str, tuple[Any, ...]]  # by key, a value for each user


class UserKey(NamedTuple):
    """A key. A value other than `default` needs one of the keys in `needs` to be set as well.

    It also needs a solver that supports `feature`, or else the key's name. On an axis the key's
    values are `whole` numbers, other numbers, or labels, whose keys are in `coordinate`.
    """

    name: str
    description: str
    parse: Callable[[object, str], Any]
    default: Any = None
    feature: str | None = ""
    needs: tuple[str, ...] = ()
    whole: bool = True
    coordinate: str = ""


def _limit(most: int) -> Callable[[object, str], int | None]:
    return lambda value, field: parse_limit(value, field, most)


_QUEUED = ("arrival",)
_DECLARED = (
    UserKey(
        "arrival", "packets per user and slot", parse_arrival, math.inf, Feature.QUEUES, whole=False
    ),
    UserKey(
        "traffic",
        "traffic model",
        parse_traffic,
        Traffic(),
        Feature.QUEUES,
        _QUEUED,
        coordinate="traffic_model",
    ),
    UserKey(
        "buffer", "buffer in packets", _limit(MAX_BUFFER), feature=Feature.QUEUES, needs=_QUEUED
    ),
    UserKey(
        "timeout",
        "timeout in slots",
        _limit(MAX_DELAY),
        feature=None,  # it depends on the window: see cell_features
        needs=("arrival", "window"),
    ),
    UserKey(
        "deadline",
        "deadline in slots",
        _limit(MAX_HORIZON),
        feature=Feature.DEADLINE,
        needs=_QUEUED,
    ),
    UserKey(
        "expire",
        "whether late packets are discarded",
        parse_flag,
        False,
        Feature.EXPIRY,
        needs=("deadline",),
        coordinate="expire_flag",
    ),
    UserKey(
        "attempts",
        "attempts per packet",
        _limit(MAX_ATTEMPTS),
        feature=Feature.ATTEMPTS,
        needs=_QUEUED,
    ),
    UserKey(
        "transit",
        "transit time in slots",
        lambda value, field: parse_count(value, field, 0, MAX_HORIZON),
        0,
        Feature.TRANSIT,
        needs=_QUEUED,
    ),
    UserKey(
        "keep",
        "packets that a queue keeps",
        lambda value, field: parse_choice(value, field, KEEPS),
        "all",
        Feature.KEEP_NEWEST,
        needs=_QUEUED,
        coordinate="keep_rule",
    ),
    UserKey(
        "window",
        "HARQ processes per user",
        _limit(MAX_WINDOW),
        feature=Feature.WINDOW,
    ),
    UserKey(
        "report_period",
        "slots between channel reports",
        _limit(MAX_HORIZON),
        feature=Feature.REPORTS,
    ),
    UserKey(
        "channel", "channel", parse_channel, feature=Feature.CHAINS, coordinate="channel_model"
    ),
)
USER_KEYS = {key.name: key for key in _DECLARED}

# The fields of `Problem` that hold a key's column. Its `queues` hold the fields of `Queue`.
_FIELDS = {
    "window": "windows",
    "timeout": "timeouts",
    "report_period": "report_periods",
    "channel": "chains",
}


def in_use(columns: Columns) -> list[str]:
    """Return the keys that some user has at another value than their default."""
    return [name for name, x in columns.items() if x.count(USER_KEYS[name].default) < len(x)]


def unmet_need(name: str, used: list[str]) -> str:
    """Say why a key can have no effect where only the keys in `used` are set, or return ""."""
    needs = USER_KEYS[name].needs
    if not needs or any(other in used for other in needs):
        return ""
    reason = ": without it, every queue is always full" * (needs == _QUEUED)
    return f"{name} needs {' or '.join(needs)}{reason}"


def users_fault(columns: Columns, delay: DelayLaw) -> str:
    """Return why some user's keys have no meaning under its delay law, or ""."""
    if not (used := in_effect(columns)):
        return ""
    arrivals = set(columns["arrival"])
    if math.inf in arrivals and len(arrivals) > 1:
        return "arrival must be finite for every user, or left out for full queues"
    laws = map(delay.of, range(len(columns["arrival"])))
    defaults = {name: key.default for name, key in USER_KEYS.items()}
    for law, *values in dict.fromkeys(zip(laws, *used.values(), strict=True)):
        if fault := _user_fault(defaults | dict(zip(used, values, strict=True)), law):
            return fault
    return ""


def _user_fault(user: Mapping[str, Any], law: DelayLaw) -> str:
    if user["arrival"] < math.inf:
        chain = user["channel"]
        if chain and has_rates(chain) and (chain.rates % 1).any():
            return (
                "with arrival, a rate is a whole number of packets, but the channel has "
                f"{chain.label}: give it whole rates, or a ladder of them as mcs"
            )
        return Queue(*(user[name] for name in Queue._fields)).fault(law)
    if user["window"] and user["timeout"] is None and any(phase.loss for phase in law.phases):
        return (
            f"under the delay law {law.label} feedback can be lost, and the window would fill for "
            "ever: give a timeout, the slots after which a packet no longer holds its place"
        )
    return ""


def in_effect(columns: Columns) -> Columns:
    """Return the columns of the keys that are in use, and have what they need."""
    used = in_use(columns)
    while idle := [name for name in used if unmet_need(name, used)]:
        used = [name for name in used if name not in idle]
    return {name: columns[name] for name in used}


def problem_fields(columns: Columns) -> dict[str, Any]:
    """Return the fields of `Problem` that the keys decide."""
    used = in_effect(columns)
    fields: dict[str, Any] = {field: used.get(name) for name, field in _FIELDS.items()}
    if "arrival" in used:
        of_queue = (used.get(name, repeat(USER_KEYS[name].default)) for name in Queue._fields)
        fields["queues"] = tuple(map(Queue, *of_queue))
    further = (name for name in used if name not in (*_FIELDS, *Queue._fields))
    return fields | {"further": tuple((name, used[name]) for name in further)}


def held_columns(fields: Mapping[str, Any]) -> Columns:
    """Return the columns that the fields of a `Problem` hold."""
    queues = zip(*fields["queues"] or (), strict=True)
    own = {name: fields[field] for name, field in _FIELDS.items() if fields[field]}
    return dict(zip(Queue._fields, queues, strict=False)) | own | dict(fields["further"])


def cell_features(noisy: bool, K: int, delay: DelayLaw, columns: Columns) -> Features:
    """Return what a cell needs of a solver."""
    used = in_effect(columns)
    chains = filter(None, set(used.get("channel", ())))
    of_keys = {USER_KEYS[x].feature or x for x in used if USER_KEYS[x].feature is not None}
    return present(
        {
            Feature.NOISE: noisy or "channel" in used,
            Feature.SEVERAL_SERVED: K > 1,
            Feature.OWN_DELAYS: not delay.shared,
            Feature.TIMEOUT: "window" in used and "timeout" in used,
            Feature.RATES: any(map(has_rates, chains)),
        }
    ).union(of_keys)
