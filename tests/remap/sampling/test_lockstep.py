"""Single calls, gathered into batches."""

import threading

import numpy as np
import pytest

from remap.sampling.lockstep import Lockstep


def test_each_task_gets_its_own_answers_and_the_calls_come_in_batches():
    sizes = []
    pool = Lockstep(lambda unit: sizes.append(len(unit)) or unit[:, 0] ** 2, 4)
    assert pool.map(lambda n: sum(pool(np.array([k + n])) for k in range(n)), range(6)) == [0, 1, 13, 50, 126, 255]
    assert sizes == [3, 2, 1, 2, 2, 2, 2, 1]
    assert pool(np.array([3.0])) == 9


@pytest.mark.parametrize("in_task", [True, False])
def test_an_error_reaches_the_caller_and_leaves_no_thread(in_task):
    before = set(threading.enumerate())
    pool = Lockstep(lambda unit: unit[:, 0] if in_task else 1 / 0, 4)
    with pytest.raises(ZeroDivisionError):
        pool.map(lambda n: pool(np.ones(1)) + 1 / n + pool(np.ones(1)), [2, 1, 0, 3])
    for thread in set(threading.enumerate()) - before:
        thread.join(5)
    assert set(threading.enumerate()) <= before
