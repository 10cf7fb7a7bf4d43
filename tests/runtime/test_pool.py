import operator
import os
import signal
import threading

import pytest

from streamtick import Config, TickBatch
from streamtick.engine.fitting import rehearse
from streamtick.runtime import pool as pools
from streamtick.runtime.pool import WorkerError, WorkerPool, early_worker, open_pool
from tests.engine.tools import new_engine, run
from tests.helpers import QUICK_FITS, market, wait_until


def is_gone(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return True
    return False


@pytest.mark.parametrize(
    ("task", "problem"),
    [
        ((operator.truediv, 1, 0), "ZeroDivisionError: division by zero"),
        ((os._exit, 3), "its worker exited with code 3"),
        ((signal.raise_signal, signal.SIGKILL), "its worker was killed by signal 9"),
        ((signal.pause,), "no result within 2 s"),
    ],
    ids=["fails", "exits", "is killed", "hangs"],
)
def test_a_worker_in_trouble_costs_one_task(task, problem):
    with WorkerPool(1, timeout_s=2) as pool:
        futures = [pool.submit(abs, -1), pool.submit(*task), pool.submit(abs, -2)]
        with pytest.raises(WorkerError, match=problem):
            futures[1].result()
        assert [futures[0].result(), futures[2].result()] == [1, 2]


def test_a_worker_that_dies_idle_costs_nothing():
    with WorkerPool(1, timeout_s=60) as pool:
        pid = pool.submit(os.getpid).result()
        os.kill(pid, signal.SIGKILL)
        os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
        assert pool.submit(os.getpid).result() not in (pid, os.getpid())


def test_a_worker_gives_way_and_is_out_of_reach_of_ctrl_c():
    with WorkerPool(1, timeout_s=60) as pool:
        assert pool.submit(os.nice, 0).result() == min(os.nice(0) + 10, 19)
        assert pool.submit(os.getsid, 0).result() == os.getsid(0)  # or Linux may disregard its niceness
        assert pool.submit(os.getpgrp).result() != os.getpgrp()


def test_shutting_down_ends_a_busy_worker():
    with WorkerPool(1, timeout_s=600) as pool:
        pid = pool.submit(os.getpid).result()
        busy, queued = pool.submit(signal.pause), pool.submit(abs, 1)
        wait_until(busy.running)
    assert is_gone(pid)
    assert isinstance(busy.exception(), WorkerError)
    assert isinstance(queued.exception(), WorkerError)
    assert "streamtick-pool" not in {thread.name for thread in threading.enumerate()}


@pytest.mark.slow
def test_fits_in_workers_equal_those_in_this_process():
    messages = market("AB", seconds=2500)
    with WorkerPool(2, timeout_s=120, prepare=rehearse) as pool:
        signals = list(new_engine(pool, **QUICK_FITS, refit=True).process(TickBatch.from_messages(messages)))
    assert signals == run(messages, **QUICK_FITS, refit=True)
    assert {s.filter for s in signals if s.kind == "refit" and s.accepted} == {"price", "activity", "spread"}


@pytest.mark.parametrize("dies", [False, True])
def test_an_early_worker_serves_the_next_urgent_pool_or_is_replaced(dies):
    with early_worker():
        pid = pools._early[0].process.pid
        if dies:
            os.kill(pid, signal.SIGKILL)
        with WorkerPool(1, 60) as leisurely, WorkerPool(1, 60, is_urgent=True) as urgent:
            assert leisurely.submit(os.getpid).result() != pid
            assert (urgent.submit(os.getpid).result() == pid) != dies
    assert is_gone(pid)


def test_an_early_worker_ends_once_it_is_known_to_be_needless():
    with early_worker():
        first = pools._early[0].process.pid
        with open_pool(Config(refit=False), WorkerPool):
            assert is_gone(first)
    with early_worker():
        second = pools._early[0].process.pid
    assert is_gone(second)
