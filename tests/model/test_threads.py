"""Many threads on one model. On a free-threaded Python they truly run at once."""

import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import python

from vtd_ivp import HAS_KERNEL, Dose, Model, Reset

pytestmark = pytest.mark.quick
THREADS, TIMES = 8, np.linspace(0, 4, 9)
ROUNDS = 10 if HAS_KERNEL else 1
WEIGHTS = np.array([0.5, 0.25])


@pytest.fixture(autouse=True)
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="Python has a GIL")
def test_the_import_leaves_the_gil_off():
    assert python("import sys, vtd_ivp; print(sys._is_gil_enabled())") == ["False"]


def tanks(t, y, p):
    """Its branches make threads record new paths while others run on the known ones."""
    flow = p["rate"] * y[0] if y[0] < p["brim"] else p["rate"] * (2 * y[0] - p["brim"])
    drain = WEIGHTS[0] if p["rate"] > 1.6 else WEIGHTS[1]
    return [1 - flow, flow - drain * y[1]]


def half_full(t, y, p):
    return y[1] - 1


def make_model():
    return Model(
        tanks,
        doses=[Dose(0, lambda p: p["brim"], at=[0.5, 2], duration=[0, 0.5])],
        resets=[Reset(lambda t, y, p: [y[0], 0.5], when=lambda t, y, p: y[1] - 2, direction=1)],
    )


def job(model, index):
    """Each kind of call, with the same options as other threads or with its own."""
    p = {"rate": 1 + index % 5 / 4, "brim": 0.6 + index % 3}
    start = {"t_span": (0, 4), "y0": [0, 0], "t_eval": TIMES}
    match index % 6:
        case 0:
            return model.solve(p=p, **start).y
        case 1:
            return model.solve(p=p, sensitivities=("p", "y0"), **start).dy_dp
        case 2:
            return model.solve(p=p, events=half_full, rtol=1e-4 / index, **start).t_events[0]
        case 3:
            return model.solve(p=p, r=3 + index % 5, k=2, dense_output=True, **start).sol(TIMES, 1)
        case 4:
            return model.solve_many(p=p | {"rate": [1, 2]}, **start).y
    return model.steady_state([0, 0], p, sensitivities="p", resets=[]).dy_dp


def test_threads_that_start_together_on_a_new_model_get_what_each_would_alone():
    jobs = 3 * THREADS
    alone = [job(make_model(), index) for index in range(jobs)]
    assert all(each.size and np.isfinite(each).all() for each in alone)
    gate = threading.Barrier(THREADS)

    def work(model, first):
        gate.wait(60)
        return [(index % jobs, job(model, index % jobs)) for index in range(first, first + 6)]

    with ThreadPoolExecutor(THREADS) as pool:
        for _ in range(ROUNDS):
            for results in pool.map(work, THREADS * [make_model()], range(0, jobs, 3)):
                for index, found in results:
                    assert_array_equal(found, alone[index])


def test_threads_overflow_the_caches_of_a_model():
    model = Model(lambda t, y, p: -p[0] * y)

    def work(index):
        dose = Dose(0, lambda p: index * p[0], at=0)  # a function that the model has not seen
        res = model.solve((0, 1), np.zeros(1 + index % 3), [1], doses=[dose], rtol=1e-4 / index)
        return res.y[0, -1]

    amounts = range(1, 1 + 100 * ROUNDS)
    with ThreadPoolExecutor(THREADS) as pool:
        assert_allclose([*pool.map(work, amounts)], np.exp(-1) * np.array(amounts), rtol=1e-3)
