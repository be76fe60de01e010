"""The learner's time scales and its cost. Nothing here needs numba, so that plans can use it."""

_MEMORY_TURNS, _LEAST_MEMORY = 4_000, 20_000
_PROBE_TURNS = 200
_RESAMPLE_PACKETS = 128
_SLOT, _USER, _PACKET = 3e-8, 6e-9, 6e-7  # seconds, on the machine of docs/performance.md


def memory_slots(N: int, K: int) -> int:
    """Return after how many slots the weight of a bit has fallen to 1/e."""
    return max(_MEMORY_TURNS * N // K, _LEAST_MEMORY)


def probe_slots(N: int, K: int) -> int:
    """Return the longest that a user goes unserved. Such probes take at most 0.5% of the slots."""
    return _PROBE_TURNS * N // K


def resample_slots(K: int) -> int:
    """Return the slots between two draws of a channel that no new feedback has asked for."""
    return max(_RESAMPLE_PACKETS // K, 1)


def learning_slots(N: int, K: int) -> int:
    """Return the warm-up after which the learner's start no longer shows in its throughput."""
    return memory_slots(N, K)


def slot_seconds(N: int, K: int) -> float:
    """Return about what learning adds to a simulated slot."""
    return _SLOT + _USER * N + _PACKET * K
