import signal

import pytest

from arqcube.pipeline.execution.signals import STOP_SIGNALS, stopping_on_signals


@pytest.fixture(autouse=True)
def _default_handlers():
    before = {number: signal.signal(number, signal.SIG_DFL) for number in STOP_SIGNALS}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.mark.parametrize("number", STOP_SIGNALS)
def test_the_first_signal_unwinds_and_a_second_lets_the_saving_finish(number):
    with stopping_on_signals():
        with pytest.raises(SystemExit) as stop:
            signal.raise_signal(number)
        signal.raise_signal(signal.SIGTERM)
    assert stop.value.code == 128 + number
    assert signal.getsignal(number) == signal.SIG_DFL


def test_a_run_under_nohup_goes_on():
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with stopping_on_signals():
        assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
