"""The signals with which a terminal or a batch system asks a run to stop."""

import contextlib
import signal
import threading
from collections.abc import Iterator

# Beside SIGTERM: a closed terminal, the warnings of SGE and LSF, and a limit on CPU time.
_NAMES = ("SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU")
STOP_SIGNALS = tuple(getattr(signal, name) for name in _NAMES if hasattr(signal, name))


@contextlib.contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Let those signals unwind the work as Ctrl-C does.

    A signal that the program handles itself, or ignores as under `nohup`, is left alone. Only the
    first one acts: a batch system sends several, and a later one must not interrupt the saving.
    """
    stopping = False

    def stop(number: int, _: object) -> None:
        nonlocal stopping
        if not stopping:
            stopping = True
            raise SystemExit(128 + number)

    main = threading.current_thread() is threading.main_thread()
    ours = [x for x in STOP_SIGNALS if main and signal.getsignal(x) == signal.SIG_DFL]
    for number in ours:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.SIG_DFL)
