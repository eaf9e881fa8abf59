"""`Model.solve`."""

import ctypes
import gc
import math
import pickle
import signal
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from ensembles import decay, switching
from numpy.testing import assert_allclose, assert_array_equal
from problems import HIRES
from scipy import LowLevelCallable
from scipy.integrate import solve_ivp
from support import python

from vtd_ivp import AffineRHS, Model, VTDMethod, VTDSolution
from vtd_ivp._trace.record.recorder import Recorder

pytestmark = pytest.mark.usefixtures("both_paths")
TIGHT = {"rtol": 1e-8, "atol": 1e-10}
LATE_RATE = 1.0


@pytest.mark.parametrize("options", [{}, {"jit": False}, {"k": 2}, {"fixed_step": 10.0, "r": 2}])
@pytest.mark.parametrize("t_eval", [None, [0, 1, 30, 300]])
def test_the_steps_are_those_of_solve_ivp(options, t_eval):
    options = {"jit": True, "rtol": 1e-5, **options}
    res = Model(HIRES.fun, **options).solve((0, 300), HIRES.y0, t_eval=t_eval)
    expected = solve_ivp(HIRES.fun, (0, 300), HIRES.y0, VTDMethod, t_eval, **options)
    assert res.keys() == expected.keys() | {"stats", "t_resets"}
    for name in expected:
        assert_array_equal(res[name], expected[name], name)


def test_dense_output_and_stats(both_paths):
    res = Model(decay, **TIGHT).solve((2, 0), [1j], [0.5], dense_output=True, t_eval=[1.0])
    assert isinstance(res.sol, VTDSolution)
    assert_allclose(res.sol(0.3, nu=1), -0.5j * math.exp(0.85), rtol=1e-6)
    assert_allclose(res.y, [[1j * math.exp(0.5)]], rtol=1e-8)
    assert res.stats == res.sol.stats
    assert res.stats["jit"] == (both_paths == "kernel")


def test_options_of_a_solve_override_the_models_for_that_solve():
    atol = np.array([1e-12])
    model = Model(decay, rtol=1e-3, atol=atol, mass=[2.0])
    atol[0] = -1  # the model has its own
    loose = model.solve((0, 2), [1.0], [1.0])
    tight = model.solve((0, 2), [1.0], [1.0], rtol=1e-11, mass=[[1.0]])
    assert_allclose([loose.y[0, -1], tight.y[0, -1]], np.exp([-1, -2]), rtol=1e-3)
    assert abs(tight.y[0, -1] - math.exp(-2)) < 1e-11
    assert_array_equal(model.solve((0, 2), [1.0], [1.0]).y, loose.y)


@pytest.mark.parametrize("jit", [True, False])
def test_jac_gets_the_parameters(jit):
    model = Model(decay, jac=lambda t, y, p: [[-p[0]]], jit=jit, **TIGHT)
    assert_allclose(model.solve((0, 1), [1.0], [3.0]).y[0, -1], math.exp(-3), rtol=1e-7)


def test_other_kinds_of_fun():
    doubles = ctypes.POINTER(ctypes.c_double)

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_double, doubles, doubles, ctypes.c_void_p)
    def native(t, y, out, p):
        out[0] = -ctypes.cast(p, doubles)[0] * y[0]
        return 0

    res = Model(LowLevelCallable(native), **TIGHT).solve((0, 1), [1.0], [3.0], sensitivities="p")
    assert_allclose([res.y[0, -1], -res.dy_dp[0, 0, -1]], math.exp(-3), rtol=1e-6)
    res = Model(AffineRHS([[3.0]]), **TIGHT).solve((0, 1), [1.0])
    assert_allclose(res.y[0, -1], math.exp(-3), rtol=1e-7)


def test_states_and_parameters_of_several_sizes():
    model = Model(lambda t, y, p: -np.sum(p) * y, **TIGHT)
    for n, m in ((1, 1), (3, 1), (3, 2), (1, 1), (0, 1), (2, 0)):
        res = model.solve((0, 1), np.ones(n), np.ones(m), sensitivities="p")
        assert_allclose(res.y[:, -1], np.full(n, math.exp(-m)), rtol=1e-7)
        assert res.dy_dp.shape == (n, m, len(res.t))


def test_an_empty_span():
    res = Model(decay).solve((1, 1), [2.0], [1.0], dense_output=True, sensitivities="y0")
    assert res.success
    assert (res.y.tolist(), res.sol(1.0), res.dy_dy0.tolist()) == ([[2]], 2, [[[1]]])


def test_a_failed_run_keeps_its_steps_and_an_exception_gets_through():
    res = Model(lambda t, y: y**2).solve((0, 2), [1.0], t_eval=[0.5, 0.9, 1.5], dense_output=True)
    assert (res.status, res.success, res.t.tolist()) == (-1, False, [0.5, 0.9])
    assert "blows up" in res.message
    assert_allclose(res.y, [[2, 10]], rtol=1e-3)
    assert Model(decay).solve((0, 9), [1.0], [1.0], max_steps=1).stats["steps"] == 1
    with pytest.raises(IndexError):
        Model(lambda t, y: y * [1.0, 2.0][int(t)]).solve((0, 3), [1.0])


def test_the_function_is_recorded_once(both_paths):
    model, calls = Model(decay), []
    model.solve((0, 1), [1.0], [1.0])
    sys.setprofile(lambda frame, event, _: event == "call" and calls.append(frame.f_code))
    try:
        model.solve((0, 5), [2.0], [3.0])
    finally:
        sys.setprofile(None)
    assert Recorder.follow.__code__ not in calls
    assert calls.count(decay.__code__) == 1 or both_paths == "numpy"


class Holder:
    def __init__(self):
        self.rate, self.table, self.items = 1.0, np.ones(3), {"rate": 1.0}

    def __call__(self, t, y):
        late = LATE_RATE * self.rate * self.table[1] * self.items["rate"]
        return -y * (late if 1 < t < 2 else 0.0)


@pytest.mark.parametrize("what", ["global", "attribute", "array", "dict"])
def test_a_changed_constant_is_seen_even_if_it_acts_only_midway(what, monkeypatch):
    holder = Holder()
    model = Model(holder, **TIGHT)
    assert_allclose(model.solve((0, 3), [1.0]).y[0, -1], math.exp(-1), rtol=1e-7)
    if what == "global":
        monkeypatch.setitem(globals(), "LATE_RATE", 2.0)
    elif what == "attribute":
        holder.rate = 2.0
    elif what == "array":
        holder.table[1] = 2.0
    else:
        holder.items["rate"] = 2.0
    assert_allclose(model.solve((0, 3), [1.0]).y[0, -1], math.exp(-2), rtol=1e-7)


@pytest.mark.parametrize("onset", [-1.0, 1.0])
def test_a_change_that_only_a_plain_call_shows(onset, both_paths):
    hidden = np.poly1d([1.0])
    model = Model(lambda t, y: -y * hidden(0.0) * (t > onset), **TIGHT)
    model.solve((0, 2), [1.0])
    hidden.coeffs[0] = 3.0
    res = model.solve((0, 2), [1.0])
    assert_allclose(res.y[0, -1], math.exp(-3 * (2 - max(onset, 0))), rtol=1e-7)
    assert res.stats["jit"] == (both_paths == "kernel")


def test_one_warning_for_a_model_that_cannot_be_recorded():
    log = []
    model = Model(lambda t, y, p: log.append(t) or -p[0] * y, **TIGHT)
    with pytest.warns(UserWarning, match="called plainly") as caught:
        results = [model.solve((0, 1), [1.0], [rate], sensitivities="p") for rate in (1, 2, 3)]
    assert len(caught) == 1
    assert_allclose([res.dy_dp[0, 0, -1] for res in results], -np.exp([-1, -2, -3]), rtol=1e-6)


def test_no_result_depends_on_earlier_solves_or_on_threads():
    cases = [(level, stiffness) for level in (-2.0, 0.0, 0.5, 2.0) for stiffness in (1.0, 9.0)]

    def solve(model, p):
        return model.solve((0, 6), [1.0, 0.0], p, rtol=1e-5).y

    alone, shared = [solve(Model(switching), p) for p in cases], Model(switching)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda p: solve(shared, p), 2 * cases[::-1]))
    for expected, found in zip(2 * alone[::-1], together, strict=True):
        assert_array_equal(found, expected)


def test_a_model_can_be_pickled_and_frees_its_function():
    model = Model(decay, rtol=1e-6)
    first = model.solve((0, 1), [1.0], [1.0])
    assert_array_equal(pickle.loads(pickle.dumps(model)).solve((0, 1), [1.0], [1.0]).y, first.y)
    holder = Holder()
    alive = weakref.ref(holder)
    gc.disable()
    try:
        Model(holder).solve((0, 3), [1.0], sensitivities="y0")
        del holder
        assert alive() is None
    finally:
        gc.enable()


def event_of(function, **attributes):
    vars(function).update(attributes)
    return function


class TestEvents:
    spring = Model(lambda t, y, p: [y[1], -y[0]], **TIGHT)

    def test_two_close_crossings(self):
        res = self.spring.solve((0, 20), [0, 1.0], [0.99999], events=lambda t, y, p: y[0] - p[0])
        offsets = math.acos(0.99999) * np.array([-1, 1])
        expected = (np.pi * np.array([0.5, 2.5, 4.5])[:, None] + offsets).ravel()
        assert_allclose(res.t_events[0], expected, atol=1e-5)
        assert_allclose(res.y_events[0][:, 0], 0.99999, rtol=1e-12)

    @pytest.mark.parametrize("end", [20, -20])
    @pytest.mark.parametrize("terminal", [False, True, 3])
    @pytest.mark.parametrize("direction", [-1, 0, 1])
    def test_scipys_conventions(self, direction, terminal, end):
        if terminal == 3 and "Union" not in solve_ivp.__doc__ and "or int" not in solve_ivp.__doc__:
            pytest.skip("this SciPy does not count terminal events")
        events = [
            event_of(lambda t, y, p: y[0] - 0.5, direction=direction, terminal=terminal),
            lambda t, y, p: y[0],
            lambda t, y, p: 1.0,
        ]
        options = {"events": events, "t_eval": np.linspace(0, end, 41), "dense_output": True}
        res = self.spring.solve((0, end), [0, 1.0], [], **options)
        peer = solve_ivp(
            lambda t, y, p: [y[1], -y[0]],
            (0, end),
            [0, 1.0],
            "DOP853",
            args=([],),
            rtol=1e-11,
            atol=1e-13,
            **options,
        )
        assert (res.status, res.message) == (peer.status, peer.message)
        for name in ("t_events", "y_events"):
            for found, expected in zip(res[name], peer[name], strict=True):
                assert found.shape == expected.shape
                assert_allclose(found, expected, atol=1e-7)
        assert_allclose(res.y, peer.y, atol=1e-7)
        assert_allclose(res.sol.ts[-1], peer.sol.ts[-1], atol=1e-7)

    def test_a_ball_that_starts_on_the_floor(self):
        lands = event_of(lambda t, y: y[0], terminal=True, direction=-1)
        res = Model(lambda t, y: [y[1], -10.0]).solve((0, math.inf), [0.0, 5.0], events=lands)
        assert_allclose([res.t[-1], *res.y[:, -1]], [1, 0, -5], atol=1e-9)

    def test_a_jump_across_zero_and_a_zero_at_a_stop(self):
        model = Model(lambda t, y: [1.0, y[1] - (t > 1)], mass=[1, 0])
        res = model.solve((0, 2), [0.0, 0.0], events=[lambda t, y: y[1] - 0.5, lambda t, y: t - 1])
        assert_allclose(res.t_events, [[1], [1]], rtol=1e-12)


@pytest.mark.filterwarnings("ignore:Creating an ndarray from ragged")  # in NumPy before 1.24
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"t_span": (0, 1, 2)}, "`t_span`"),
        ({"t_span": (np.nan, 1)}, "`t_span`"),
        ({"y0": [[1.0]]}, "`y0` must be a 1-D"),
        ({"y0": [np.inf]}, "`y0` must be finite"),
        ({"y0": [[1.0], [1.0, 2.0]]}, "`y0`"),
        ({"p": 1.0}, "`p` must be a 1-D"),
        ({"p": [np.nan]}, "`p` must be finite"),
        ({"p": [1j]}, "`p` must be real"),
        ({"p": ["a"]}, "`p` must be an array of numbers"),
        ({"t_eval": [0.5, 0.2]}, "sorted"),
        ({"t_eval": [2]}, "within"),
        ({"sensitivities": "q"}, "`sensitivities`"),
        ({"sensitivities": True}, "`sensitivities`"),
        ({"sensitivities": "p", "p": None}, "needs `p`"),
        ({"events": 3}, "`events`"),
        ({"events": event_of(lambda t, y, p: 0, terminal=0.5)}, "`terminal`"),
        ({"args": (1,)}, "Unknown options: `args`. Pass parameters as `p`"),
        ({"rtoll": 1}, "Unknown options: `rtoll`"),
        ({"rtol": -1}, "`rtol`"),
        ({"mass": np.eye(3)}, "`mass`"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(arguments, words):
    def fun(*args):
        raise AssertionError

    with pytest.raises(ValueError, match=words):
        Model(fun).solve(**{"t_span": (0, 1), "y0": [1.0], "p": [1.0], **arguments})


def test_bad_arguments_of_the_model():
    with pytest.raises(ValueError, match="Unknown options: `t_eval`"):
        Model(decay, t_eval=[1])
    with pytest.raises(ValueError, match="`fun` must be"):
        Model(None)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="there is no timer")
def test_a_long_run_answers_an_interrupt_and_lets_other_threads_run():
    code = """
    import os, signal
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        vtd_ivp.Model(lambda t, y: [y[1], -y[0]]).solve((0, 5e8), [1.0, 0], t_eval=[5e8])
    except KeyboardInterrupt:
        print("stopped")
    """
    assert python(code) == ["stopped"]


class Labelled(Model):
    def __init__(self, fun, label):
        super().__init__(fun, rtol=1e-8)
        self.label = label


def halving(t, y):
    return -np.log(2) * y


def test_a_subclass_survives_pickling():
    model = pickle.loads(pickle.dumps(Labelled(halving, "tracer")))
    assert (type(model), model.label) == (Labelled, "tracer")
    assert model.solve((0, 1), [1.0]).y[0, -1] == pytest.approx(0.5, rel=1e-6)
