"""How benchmarks time their work and report it."""

import functools
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

Answer = TypeVar("Answer")

UNIFORM = [1 / 3, 1 / 3, 1 / 3]  # the delay, unless a row names another


class Row(NamedTuple):
    """One line of the report. `met` is None where there is no target."""

    work: str
    ours: str
    peer: str = ""
    result: str = ""
    target: str = ""
    met: bool | None = None
    ratio: float = 0.0  # of a speed-up


def best_of(repeats: int, work: Callable[[], Answer]) -> tuple[float, Answer]:
    """Return the least wall time of several calls, and the last answer."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - began)
    return min(times), answer


def require_agreement(work: str, ours: float, theirs: float, within: float) -> None:
    """Stop the run if two answers differ: a ratio between different answers means nothing."""
    if not abs(ours - theirs) <= within:
        raise SystemExit(f"{work}: arqcube gives {ours!r} and the peer {theirs!r}")


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def speedup(work: str, ours: float, peer: str, theirs: float, target: float) -> Row:
    """Return the row for two times and the least ratio that is wanted between them."""
    ratio = theirs / ours
    result = f"{ratio:,.0f} times" if ratio >= 100 else f"{ratio:.3g} times"
    against = f"{peer}: {duration(theirs)}"
    return Row(work, duration(ours), against, result, f"{target:,g}", ratio >= target, ratio)


def median_of_three(benchmark: Callable[[], Iterator[Row]]) -> Callable[[], Iterator[Row]]:
    """Run a benchmark three times, and give each speed-up's median run, with the range."""

    @functools.wraps(benchmark)
    def repeated() -> Iterator[Row]:
        for rows in zip(*(list(benchmark()) for _ in range(3)), strict=True):
            least, median, most = sorted(rows, key=lambda row: row.ratio)
            spread = f" ({least.ratio:,.1f} to {most.ratio:,.1f})" * bool(median.ratio)
            yield median._replace(result=median.result + spread)

    return repeated


def at_most(work: str, ours: float, peer: str, theirs: float, target: float) -> Row:
    """Return the row for two times and the greatest ratio that is allowed between them."""
    ratio, against = ours / theirs, f"{peer}: {duration(theirs)}"
    result = f"{ratio:.2f} times the cost"
    return Row(work, duration(ours), against, result, f"{target:g}", ratio <= target)


def size(count: float) -> str:
    return f"{count / 1e9:.2f} GB" if count >= 1e9 else f"{count / 1e6:.3g} MB"


def forget_graphs():
    """Make the next solve build its state graph again."""
    from arqcube.kernels.solvers.two_state.graph import building

    building._kept.clear()
