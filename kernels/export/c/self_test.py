"""The run that a header's `arq_self_test` repeats, as the Python scheduler decides it."""

from ...schedulers.scheduler import Scheduler

_SLOTS, _WORD = 1000, 2**32
_READY, _OLDEST, _DELAY, _ACK = range(4)


def choice_digests(scheduler: Scheduler, delays: int) -> list[int]:
    """Return a byte for each slot's choice, where feedback takes fewer slots than `delays`."""
    digests, users = [], range(scheduler.N)
    due: dict[int, list[tuple[int, int]]] = {}
    for slot in range(_SLOTS):
        ready = [_made(slot, user, _READY, 4) for user in users]
        oldest = [_made(slot, user, _OLDEST, 64) for user in users]
        digest = 0
        for user in scheduler.choose_users(ready, oldest=oldest):
            digest = (digest * 31 + user + 1) % 251
            due.setdefault(slot + _made(slot, user, _DELAY, delays), []).append((user, slot))
        digests.append(digest)
        for user, sent in sorted(due.pop(slot, []), key=lambda packet: -packet[1]):
            scheduler.feedback(user, sent, _made(sent // 4, user, _ACK, 2) == 1)
    return digests


def _made(slot: int, user: int, what: int, count: int) -> int:
    """The twin of `arq_made`."""
    word = (slot * 0x9E3779B1 + user * 0x85EBCA6B + what) % _WORD
    word = (word ^ word >> 15) * 0xC2B2AE35 % _WORD
    return (word ^ word >> 13) % count
