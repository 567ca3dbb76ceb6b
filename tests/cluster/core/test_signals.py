import signal

import pytest

from cluster.core.signals import sure_cleanup


def test_a_signal_waits_for_the_cleaning_up_and_is_not_lost():
    steps = []
    with pytest.raises(SystemExit, match="143"), sure_cleanup() as stack:
        stack.callback(lambda: (signal.raise_signal(signal.SIGTERM), steps.append("cleaned")))
    assert steps == ["cleaned"]
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_nohup_is_respected():
    previous = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with sure_cleanup():
            assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGHUP, previous)
