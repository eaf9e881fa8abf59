"""What cannot be recorded runs as plain calls, with one warning that helps."""

import collections
import itertools
import math
import random
import sys
import threading
import types

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from support import finish, solved

from vtd_ivp import HAS_KERNEL, VTDMethod

pytestmark = pytest.mark.usefixtures("both_paths")
CALLS, LOG, TALLY, BUFFER = 0, [], {"calls": 0}, np.zeros(2)
QUEUE, COUNTER, SPACE = collections.deque(), itertools.count(), types.SimpleNamespace()
GENERATOR, SEEN = np.random.default_rng(0), set()
RATE = 1.0


def counts_in_global(t, y):
    global CALLS
    CALLS += 1  # here
    return -y


def counts_in_closure():
    calls = 0

    def fun(t, y):
        nonlocal calls
        calls += 1  # here
        return -y

    return fun


def counts_in_attribute(t, y):
    counts_in_attribute.calls += 1  # here
    return -y


counts_in_attribute.calls = 0


def counts_in_dict(t, y):
    TALLY["calls"] += 1  # here
    return -y


def fills_buffer(t, y):
    BUFFER[:] = -y  # here
    return BUFFER


class Remembers:
    def __call__(self, t, y):
        self.last = y  # here
        return -y


def hides_it(t, y):
    try:
        LOG.append(t)  # here
    except BaseException:
        return y
    return -y


def transforms(t, y):
    return -np.fft.irfft(np.fft.rfft(np.tile(y, 40)))[:2]  # here


def catches_our_error(t, y):
    try:
        return -y if is_plain(y) else y.no_such_thing  # here
    except AttributeError:
        return -y


def asks_for_identity(t, y):
    early = bool(t < 2)
    return -y if early is True else y  # here


def in_single_precision(t, y):
    return -y + 0 * y.astype(np.float32)  # here


def in_late_branch(t, y):
    if t > 0.5:
        return transforms(t, y)
    return -y


CASES = [
    (counts_in_global, "`CALLS` is a side effect.*`callback`"),
    (counts_in_closure(), "`calls` is a side effect"),
    (counts_in_attribute, "attribute `calls` is a side effect"),
    (counts_in_dict, "changing a dict"),
    (fills_buffer, "writing to an array.*np.zeros"),
    (Remembers(), "attribute `last`"),
    (hides_it, "changing a list"),
    (transforms, "`numpy.fft.rfft` cannot be recorded.*np.interp"),
    (catches_our_error, "AttributeError is caught"),
    (asks_for_identity, "`is` or `case True`"),
    (in_single_precision, "float32.*float64"),
    (in_late_branch, "`numpy.fft.rfft`"),
    (lambda t, y: QUEUE.append(t) or -y, "`deque.append`"),  # here
    (lambda t, y: SEEN.add(1) or -y, "AttributeError"),  # here
    (lambda t, y: setattr(SPACE, "y", y) or -y, "attribute `y`"),  # here
    (lambda t, y: -y + 0 * next(COUNTER), "__next__"),  # here
    (lambda t, y: print(end="") or -y, "`print` is a side effect"),  # here
    (lambda t, y: -y + 0 * np.random.rand(), "another result in each call"),  # here  # noqa: NPY002
    (lambda t, y: -y + 0 * GENERATOR.normal(), "another result in each call"),  # here
    (lambda t, y: -y + 0 * random.random(), "another result in each call"),  # here
    (lambda t, y: -y + 0 * len(f"{t:.2f}"), "turned into text"),  # here
]


@pytest.mark.parametrize(("fun", "words"), CASES, ids=[words for _, words in CASES])
def test_one_warning_names_the_line_and_the_run_is_right(fun, words):
    with pytest.warns(UserWarning, match=words) as caught:
        res = solved(fun, (0, 1), [1.0, 2.0], jit=True, rtol=1e-8, atol=1e-10)
    [warning] = caught
    assert "test_refusals.py, line" in str(warning.message)
    line = int(str(warning.message).split("line ")[1].split(",")[0])
    with open(__file__, encoding="utf-8") as source:
        assert "# here" in source.readlines()[line - 1]
    assert not res.vtd.stats["jit"]
    assert_allclose(res.y[:, -1], np.array([1, 2]) / math.e, rtol=1e-7)


def test_no_symbol_gets_out():
    assert all(isinstance(entry, float) for entry in [*LOG, *QUEUE])
    log = []
    with pytest.warns(UserWarning, match="changing a list"):
        solved(lambda t, y, log: log.append((t, y[0])) or -y, (0, 1), [1.0], jit=True, args=(log,))
    assert all(isinstance(t, float) and type(y) is np.float64 for t, y in log)


@pytest.mark.long
def test_too_many_paths():
    def fun(t, y):
        signs = [1.0 if math.sin(40 * (i + 1) ** 0.5 * t) > 0 else -1.0 for i in range(16)]
        return -y * np.square(signs)

    with pytest.warns(UserWarning, match="too many paths.*np.where") as caught:
        res = solved(fun, (0, 3), np.ones(16), jit=True, rtol=1e-6, atol=1e-9)
    assert len(caught) == 1
    assert_allclose(res.y[:, -1], math.exp(-3), rtol=1e-5)


@pytest.mark.parametrize("n", [400, 4000, 200_000])
def test_too_many_operations(n):
    fun = (
        (lambda t, y: -(y * np.linspace(0.5, 1.5, n)[:, None]).mean(axis=0))
        if n == 400
        else (lambda t, y: -y)
    )
    with pytest.warns(UserWarning, match="operations.*Leave out `jit`"):
        res = solved(fun, (0, 1), np.ones(n), jit=True, lband=0, uband=0, dense_output=False)
    assert_allclose(res.y[:, -1], 1 / math.e, rtol=1e-3)


def is_plain(y):
    return y.view(np.ndarray).dtype.kind == "f" if y.__class__.__name__ == "ndarray" else False


@pytest.mark.parametrize(
    ("fun", "exact"),
    [
        (lambda t, y: -y if is_plain(y) else y, 1 / math.e),
        (lambda t, y: -2 * t * y if is_plain(y) else t * y, 1 / math.e),  # equal at the start
        (lambda t, y: -y if t < 0.5 or is_plain(y) else y, 1 / math.e),
        (lambda t, y: np.where(t < 0.5, -y, -y if is_plain(y) else y), 1 / math.e),
    ],
)
def test_a_recording_that_disagrees_is_not_used(fun, exact, both_paths, recwarn):
    res = solved(fun, (0, 1), [1.0], jit=True, rtol=1e-8, atol=1e-10)
    assert_allclose(res.y[0, -1], exact, rtol=1e-7)
    assert not res.vtd.stats["jit"]
    assert len(recwarn) == 1 or both_paths == "numpy"
    assert all("other values than a plain call" in str(each.message) for each in recwarn)


def test_a_disagreement_that_shows_late_fails_the_run(both_paths):
    if both_paths == "numpy":
        pytest.skip("without the kernel every call is a plain one")

    def fun(t, y):
        return np.cos(20 * t) - y + (0 if is_plain(y) else np.exp(200 * (t - 3)))

    with pytest.warns(UserWarning, match="other values"):
        res = solve_ivp(fun, (0, 3), [1.0], method=VTDMethod, jit=True, rtol=1e-8)
    assert not res.success
    assert "without `jit`" in res.message
    assert res.t[-1] > 2


def test_an_error_of_the_function_reaches_the_caller_without_a_warning():
    def fun(t, y):
        if t > 0.5:
            raise KeyError("mine")
        return -y

    with pytest.raises(KeyError, match="mine"):
        solved(fun, (0, 1), [1.0], jit=True)
    with pytest.raises(ValueError, match="shape"):
        solved(lambda t, y: [y[0], y[0]], (0, 1), [1.0], jit=True)
    with pytest.raises(ValueError, match="`jit` must be"):
        solved(fun, (0, 1), [1.0], jit="yes")


def test_a_handler_for_an_error_of_math_still_runs():
    def fun(t, y):
        try:
            inflow = math.sqrt(1 - t)
        except ValueError:
            inflow = 5.0
        return [min(inflow, 2.0)]

    res = solved(fun, (0, 2), [0.0], jit=True, rtol=1e-7, atol=1e-9)
    assert_allclose(res.y[0, -1], 2 / 3 + 2, rtol=1e-6)


def reads_global(t, y):
    return -RATE * y


def test_each_run_sees_the_globals_of_its_time(monkeypatch, both_paths):
    for rate in (1.0, 3.0):
        monkeypatch.setitem(globals(), "RATE", rate)
        res = solved(reads_global, (0, 1), [1.0], jit=True, rtol=1e-8, atol=1e-10)
        assert_allclose(res.y[0, -1], math.exp(-rate), rtol=1e-7)
        assert res.vtd.stats["jit"] == (both_paths == "kernel")


@pytest.mark.parametrize("by", ["hand", "callback"])
def test_a_constant_that_changes_between_steps_is_seen(by, recwarn):
    gains = {"rate": 1.0}

    def change(step):
        gains["rate"] = 3.0 if step.t >= 0.5 else 1.0

    options = {"jit": True, "rtol": 1e-8, "atol": 1e-10, "tstops": [0.5]}
    if by == "hand":
        solver = VTDMethod(lambda t, y: -gains["rate"] * y, 0, [1.0], 1, **options)
        while solver.t < 0.5:
            solver.step()
        change(solver)
        end = finish(solver).y
    else:
        end = solved(lambda t, y: -gains["rate"] * y, (0, 1), [1.0], callback=change, **options).y[
            :, -1
        ]
    assert_allclose(end, math.exp(-2), rtol=1e-7)
    assert len(recwarn) <= 1


def test_no_module_is_patched_while_recording():
    genuine, seen = (np.zeros, math.exp, np.interp), []

    def spy(frame, event, argument):
        seen.append((np.zeros, math.exp, np.interp) == genuine and globals()["np"] is np)

    sys.setprofile(spy)
    try:
        solved(lambda t, y: np.zeros(1) - math.exp(t) * y, (0, 1), [1.0], jit=True)
    finally:
        sys.setprofile(None)
    assert seen
    assert all(seen)


def test_threads_record_at_once():
    ends = {}

    def run(rate):
        for _ in range(20):
            res = solved(lambda t, y: [-rate * math.exp(0 * t) * y[0]], (0, 1), [1.0], jit=True)
        ends[rate] = res.y[0, -1]

    threads = [threading.Thread(target=run, args=(rate,)) for rate in (1.0, 2.0, 3.0)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert_allclose([ends[rate] for rate in (1, 2, 3)], np.exp([-1, -2, -3]), rtol=1e-3)


@pytest.mark.skipif(not HAS_KERNEL, reason="without the kernel every call is a plain one")
def test_python_is_hardly_called(both_paths):
    def fun(t, y):
        return [y[1], 5 * (1 - y[0] ** 2) * y[1] - y[0]]

    calls = []
    sys.setprofile(lambda frame, event, _: event == "call" and calls.append(frame.f_code))
    try:
        res = solved(fun, (0, 100), [2.0, 0.0], jit=True, rtol=1e-8)
    finally:
        sys.setprofile(None)
    assert (calls.count(fun.__code__) < 12) == (both_paths == "kernel")
    assert res.nfev > 5000
