"""Kinds of fault that users have reported against implicit solvers."""

import contextlib
import gc
import threading
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from support import bounded, solve, solved, tolerances_off

from vtd_ivp import VTDMethod

pytestmark = pytest.mark.usefixtures("all_paths")

STIFF = np.array([[-500.0, 499.0], [0.0, -1.0]])
START = (3.0, 1.0)
TIGHT = {"rtol": 1e-7, "atol": 1e-10}
SCHEMES = [{}, {"r": 4, "k": 1}, {"r": 5, "k": 2}]


def stiff(t, y):
    return STIFF @ y


def assert_solves_stiff(res):
    assert_allclose(res.y[:, -1], np.exp(-res.t[-1]), rtol=1e-6)


@pytest.mark.parametrize("options", [*SCHEMES, {"fixed_step": 0.05, "r": 5}])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_wall_of_nan_keeps_the_steps_before_it(bad, options):
    with np.errstate(all="ignore"):
        res = solve(
            bounded(lambda t, y: -y if t <= 0.52 else bad * y), (0, 1), [1.0], **TIGHT, **options
        )
    assert res.status == -1 and 0.49 < res.t[-1] <= 0.52
    assert "NaN or inf" in res.message and repr(res.t[-1].item()) in res.message
    assert_allclose(res.y[0], np.exp(-res.t), rtol=1e-6)


def test_nan_at_a_trial_state_costs_a_retry():
    with np.errstate(invalid="ignore"):
        res = solved(lambda t, y: -np.sqrt(y), (0, 1.99), [1.0], first_step=1.99, **TIGHT)
    assert_allclose(res.y[0], (1 - res.t / 2) ** 2, atol=1e-7)


@pytest.mark.parametrize("options", SCHEMES)
@pytest.mark.parametrize("fun, pole", [(lambda t, y: y * y, 1), (lambda t, y: np.exp(y), 1 / np.e)])
@pytest.mark.long
def test_blow_up_fails_at_the_pole(fun, pole, options):
    with np.errstate(all="ignore"):
        res = solve(bounded(fun), (0, 2), [1.0], **TIGHT, **options)
    assert res.status == -1 and res.t[-1] == pytest.approx(pole, abs=1e-5)
    assert "blows up" in res.message and np.isfinite(res.y).all()


def test_overflow_is_a_failure():
    with np.errstate(all="ignore"):
        res = solve(bounded(lambda t, y: y), (0, 1000), [1.0])
    assert res.status == -1 and res.t[-1] > 690 and np.isfinite(res.y).all()


@pytest.mark.parametrize("y0", [0.0, 1.0])
@pytest.mark.long
def test_chattering_does_not_hang(y0):
    res = solve(bounded(lambda t, y: 0.3 - np.sign(y + 1e-300)), (0, 5), [y0])
    assert res.status == -1 and "no headway" in res.message
    assert res.t[-1] == pytest.approx(y0 / 0.7, abs=0.01)


@pytest.mark.long
def test_chattering_within_the_tolerance_does_not_hang_either():
    res = solve(bounded(lambda t, y: 0.3 - np.sign(y + 1e-300), 100_000), (0, 5), [1.0], atol=1e-3)
    assert res.status == -1 and "no headway" in res.message


@pytest.mark.parametrize("factor", [0.0, -1.0, 30.0, 1e4, 1e9])
@pytest.mark.long
def test_a_wrong_jacobian_gives_no_wrong_answer(factor):
    jac = np.diag([-1.0, -factor])
    res = solve(lambda t, y: -y, (0, 1), [1.0, 1.0], jac=jac, max_steps=3000, rtol=1e-6)
    assert_allclose(res.y, np.exp(-res.t) * np.ones((2, 1)), rtol=1e-4)
    assert res.success or factor > 1e3


@pytest.mark.parametrize("factor", [1e4, 1e9])
@pytest.mark.long
def test_an_iteration_that_creeps_leaves_no_error(factor):
    jac = np.diag([-1.0, -factor])
    res = solve(lambda t, y: -y, (0, 1), [1.0, 1.0], jac=jac, max_steps=3000, atol=1e-3)
    assert tolerances_off(res.y, np.exp(-res.t), 1e-3, 1e-3) < 1


def test_newton_errors_do_not_add_up_where_fun_is_not_holomorphic():
    def fun(t, y):
        return 1j * abs(y) ** 2 * y - 1e5 * (abs(y) ** 2 - 1) * y

    res = solve(fun, (0, 1), [1 + 0j], rtol=1e-6, max_steps=1500)
    assert tolerances_off(res.y[0], np.exp(1j * res.t), 1e-6, 1e-6) < 10


@pytest.mark.parametrize("options", [{}, {"max_step": 0.05}, {"k": 2}, {"fixed_step": 0.02}])
@pytest.mark.parametrize("strength, tol", [(1e6, 1e-3), (1e9, 1e-6), (1e12, 1e-6), (1e14, 1e-3)])
@pytest.mark.long
def test_stiffness_that_fades_in_a_mixed_direction(strength, tol, options):
    def exact(t):
        return np.array([np.sin(t), np.cos(3 * t) + np.exp(-((t - 3) ** 2) * 9)])

    def fun(t, y):
        slope = [np.cos(t), -3 * np.sin(3 * t) - 18 * (t - 3) * np.exp(-((t - 3) ** 2) * 9)]
        off = y - exact(t)
        flow = strength * np.exp(-40 * t * t) * (off[0] - off[1])
        return np.array([slope[0] - flow, slope[1] + flow - off[1] / 10])

    res = solved(fun, (0, 5), exact(0), rtol=tol, atol=tol, **options)
    assert tolerances_off(res.y, exact(res.t), tol, tol) < 10


@pytest.mark.parametrize("parasitic", [1e-8, 0])
@pytest.mark.parametrize("volts, capacity", [(50, 5.62e-4), (50, 1.3e-5), (325, 1e-4), (325, 1e-3)])
@pytest.mark.long
def test_a_rectifier_stays_below_its_source(volts, capacity, parasitic):
    def fun(t, y):
        diode = 1e-12 * np.expm1((y[0] - y[1]) / 0.026)
        return [(volts * np.sin(314 * t) - y[0]) / 10 - diode, diode - y[1] / 1e3]

    with np.errstate(all="ignore"):
        res = solved(fun, (0, 0.05), [0, 0], mass=[parasitic, capacity])
    assert volts / 3 < res.y[1].max() < volts and abs(res.y).max() < 1.01 * volts


def test_a_jacobian_from_a_stiff_phase_is_not_trusted_after_it():
    def fun(t, y):
        return [-y[0], np.cos(t) - 1e9 * max(1 - t, 0) ** 3 * (y[1] - np.sin(t))]

    res = solved(fun, (0, 6), [1.0, 0.0], rtol=1e-6, atol=1e-6)
    assert tolerances_off(res.y[1], np.sin(res.t), 1e-6, 1e-6) < 10


@pytest.mark.parametrize("options", [*SCHEMES, {"r": 4, "k": 4, "fun_wrapper": float}])
@pytest.mark.parametrize("span", [(0, 1e-9), (2e-7, 0), (-7, 1e-3), (0.1, 0.1 + 3e-17)])
def test_fun_stays_inside_the_span(span, options):
    options, times = dict(options), []
    convert = options.pop("fun_wrapper", lambda t: t)

    def fun(t, y):
        times.append(convert(t))
        return -0.01 * y

    res = solved(fun, span, [1.0], **options)
    assert res.t[-1] == span[1]
    assert all(min(span) <= t <= max(span) for t in times)


def test_nothing_to_integrate():
    res = solved(stiff, (2, 2), START)
    assert_array_equal(res.vtd(2), START)
    assert_array_equal(res.vtd([2, 2], nu=1), np.zeros((2, 2)))
    assert solved(lambda t, y: y, (0, 1), []).vtd(0.5).shape == (0,)


@pytest.mark.parametrize("rate", [1e3, 1e6, 1e8, 1e13])
@pytest.mark.parametrize("k", [0, 2])
def test_a_transient_below_the_spacing_of_times(rate, k):
    t0 = 1e9
    res = solved(bounded(lambda t, y: rate * y * (2 - y)), (t0, t0 + 5), [0.1], k=k, **TIGHT)
    t = np.r_[res.t, t0 + np.geomspace(1e-7, 5, 50)]
    exact = 2 / (1 + 19 * np.exp(-2 * rate * (t - t0)))
    assert tolerances_off(res.sol(t)[0], exact, **TIGHT) < 10


def test_infinite_span():
    def event(t, y):
        return y[1] - 0.1

    event.terminal = True
    res = solved(stiff, (0, np.inf), START, events=event, **TIGHT)
    assert res.status == 1 and res.t_events[0] == pytest.approx([np.log(10)], rel=1e-6)
    res = solve(bounded(lambda t, y: y - 4), (0, -np.inf), [1.0])
    assert res.status == -1 and "finite `t_span`" in res.message
    assert res.y[0, -1] == pytest.approx(4)


@pytest.mark.parametrize("start", [0.0, 2.0])
def test_zero_tolerances(start):
    def fun(t, y):
        return [1 - y[0], y[0] - y[1], 0 * y[2]]

    exact = [1 + (start - 1) / np.e, 1 + (start - 2) / np.e, 0]
    assert_allclose(
        solved(fun, (0, 1), [start, 0, 0], rtol=1e-7, atol=0).y[:, -1], exact, rtol=1e-6
    )
    with pytest.warns(UserWarning, match="At least one element of `rtol`") as caught:
        res = solved(fun, (0, 1), [start, 0, 0], rtol=0, atol=1e-8)
    assert caught[0].filename.endswith("support.py")
    assert_allclose(res.y[:, -1], exact, atol=1e-7)


def test_tolerances_per_component():
    res = solved(lambda t, y: np.cos([t, 9 * t]), (0, 5), [2, 2], rtol=[1e-11, 0.1], atol=[0, 0.1])
    t = np.linspace(0, 5, 99)
    assert_allclose(res.sol(t)[0], 2 + np.sin(t), rtol=1e-10)


@pytest.mark.parametrize("free", [1e20, np.inf])
def test_a_huge_atol_frees_a_component(free):
    res = solved(lambda t, y: [-y[0], y[0] - y[1] ** 3], (0, 3), [1, 1], rtol=1e-8, atol=[0, free])
    assert_allclose(res.y[0], np.exp(-res.t), rtol=1e-7)
    assert 0.4 < res.y[1, -1] < 0.7


@pytest.mark.parametrize("options", [*SCHEMES, {"fixed_step": 0.1, "r": 6}, {"mass": [1.0, 1.0]}])
def test_no_floating_point_trap_is_tripped(options):
    with np.errstate(all="raise"):
        assert_solves_stiff(solved(stiff, (0, 1), START, **TIGHT, **options))
        res = solved(lambda t, y: 0 * y, (0, 100), [0.0, 5.0], **options)
        assert_array_equal(res.vtd(33.0), [0, 5])


@pytest.mark.parametrize("options", SCHEMES)
def test_fun_may_reuse_overwrite_and_keep_its_arrays(options):
    out, kept = np.empty(2), []

    def reusing(t, y):
        out[:] = stiff(t, y)
        return out

    def overwriting(t, y):
        y[:] = stiff(t, y)
        return y

    def keeping(t, y):
        if isinstance(y, np.ndarray):
            kept.append((y[:], y.copy()))
        return stiff(t, y)

    y0 = np.array(START)
    for fun in (reusing, overwriting, keeping):
        assert_solves_stiff(solved(fun, (0, 1), y0, **TIGHT, **options))
    assert_array_equal(y0, START)
    assert all((view == copy).all() for view, copy in kept)


def with_explicit_byte_order(values):
    """As from `loadmat` or ctypes: the buffer format is "<d" and not "d"."""
    return values.astype(np.dtype(float).newbyteorder("<"))


def unaligned(values):
    return np.frombuffer(b"-" + values.tobytes(), offset=1).reshape(values.shape)


@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        lambda v: v[:, None],
        lambda v: np.repeat(v, 2)[::2],
        lambda v: v.astype(">f8"),
        lambda v: v + 0j,
        with_explicit_byte_order,
        unaligned,
    ],
)
def test_results_of_any_form(convert):
    assert_solves_stiff(solved(lambda t, y: convert(stiff(t, y)), (0, 1), START, **TIGHT))


@pytest.mark.parametrize("convert", [with_explicit_byte_order, unaligned, np.asfortranarray])
def test_jacobians_of_any_form(convert):
    plain = solved(stiff, (0, 1), START, jac=lambda t, y: STIFF, tstops=[0.5], **TIGHT)
    res = solved(stiff, (0, 1), START, jac=lambda t, y: convert(STIFF), tstops=[0.5], **TIGHT)
    assert_array_equal(res.y, plain.y)


@pytest.mark.parametrize("vectorized", [False, True])
def test_arguments_have_the_types_that_scipy_gives(vectorized):
    seen = set()

    def fun(t, y):
        seen.add((type(t) if t else np.float64, y.ndim, len(y), y.dtype.name, y.flags.c_contiguous))
        return stiff(t, y)

    assert_solves_stiff(solved(fun, (0, 1), [3, 1], vectorized=vectorized, **TIGHT))
    assert seen == {(np.float64, 1 + vectorized, 2, "float64", True)}


@pytest.mark.parametrize("rtol", [1e-6, 1e-8])
def test_a_single_precision_factor_does_not_round_the_time(rtol):
    def run(omega):
        def fun(t, y):
            return -1000 * (y - np.sin(omega * t))

        return solved(fun, (0, 10), [0.0], rtol=rtol, atol=1e-3 * rtol)

    assert run(np.float32(2)).nfev <= 1.1 * run(2.0).nfev


def test_args_reach_fun_jac_and_events():
    res = solved(
        lambda t, y, a: a * y, (0, 1), [1.0], args=(-2.0,), jac=lambda t, y, a: [[a]],
        events=lambda t, y, a: y[0] - 0.5, **TIGHT,
    )  # fmt: skip
    assert res.t_events[0] == pytest.approx([np.log(2) / 2], rel=1e-6)


@pytest.mark.parametrize("options", SCHEMES)
@pytest.mark.parametrize("offset", [0, 1e-13, -1e-13])
def test_events_at_mesh_points(offset, options):
    levels = solved(lambda t, y: -(y**3), (0, 30), [1.0], **TIGHT, **options).y[0, 1:-1] * (
        1 + offset
    )
    events = [lambda t, y, level=level: y[0] - level for level in levels]
    res = solved(lambda t, y: -(y**3), (0, 30), [1.0], events=events, **TIGHT, **options)
    assert_allclose([found[0] for found in res.t_events], (levels**-2 - 1) / 2, rtol=1e-5)


@pytest.mark.parametrize("rate", [1e3, 1e6, 1e12])
@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-10])
def test_stiff_dense_output_meets_the_tolerance(rate, rtol):
    t = np.linspace(0, 12, 1201)
    res = solved(
        lambda t, y: rate * (2 + np.sin(t) - y) + np.cos(t),
        (0, 12),
        [2.0],
        t_eval=t,
        rtol=rtol,
        atol=0,
    )
    assert_allclose(res.y[0], 2 + np.sin(t), rtol=rtol)


@pytest.mark.parametrize("seed", range(20))
def test_unannounced_jumps_and_kinks_anywhere_in_a_step(seed):
    rng = np.random.default_rng(seed)
    at, size, rtol = 5 * rng.random() ** 3, 10 ** rng.uniform(-3, 1), 10 ** rng.uniform(-9, -3)
    t = np.linspace(0, 6, 601)
    after = np.maximum(t - at, 0)
    cases = [
        (lambda t, y: [size * (t > at) - y[0]], size * (1 - np.exp(-after))),
        (lambda t, y: [size * max(t - at, 0) - y[0]], size * (after - 1 + np.exp(-after))),
        (lambda t, y: [size * (y[1] > at) - y[0]], size * (1 - np.exp(-after))),
    ]
    for fun, extra in cases:
        res = solved(lambda t, y, fun=fun: [*fun(t, y), 1], (0, 6), [1.0, 0], rtol=rtol, atol=rtol)
        assert tolerances_off(res.sol(t)[0], np.exp(-t) + extra, rtol, rtol) < 10


@pytest.mark.parametrize("options", [{}, {"mass": [[1]]}, {"tstops": [0.5]}])
@pytest.mark.parametrize("at", [1e-6, 1e-4, 1e-3, 0.5001])
@pytest.mark.long
def test_a_jump_before_the_first_node_of_an_otherwise_exact_step(at, options):
    res = solved(lambda t, y: [1.0 + (t > at)], (0, 1), [0.3], rtol=1e-11, atol=1e-11, **options)
    assert res.y[0, -1] == pytest.approx(2.3 - at, abs=1e-10)


def test_a_jump_in_time_is_found_and_hit():
    res = solved(lambda t, y: (t <= 5) - y, (0, 9), [0.0], **TIGHT)
    assert 5.0 in res.t and res.vtd.stats["rejected"] <= 3


def test_max_step_catches_a_pulse():
    res = solved(lambda t, y: (6.05 < t < 6.3) - y, (0, 7), [0.0], max_step=0.2, **TIGHT)
    assert np.diff(res.t).max() <= 0.2
    assert res.y[0, -1] == pytest.approx(np.exp(-0.7) - np.exp(-0.95), rel=1e-6)


@pytest.mark.parametrize("scale", [2.0**-60, 2.0**60])
def test_steps_do_not_depend_on_the_unit_of_time(scale):
    plain = solved(stiff, (0, 3), START)
    scaled = solved(lambda t, y: stiff(t, y) / scale, (0, 3 * scale), START)
    assert_allclose(scaled.t / scale, plain.t, rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [*SCHEMES, {"fixed_step": 0.2}, {"mass": [1.0, 0.0]}, {"postprocess": 2}, {"max_steps": 2}],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_solver_is_freed_without_the_cycle_collector(options):
    def fun(t, y):
        return stiff(t, y)

    reference = weakref.ref(fun)
    gc.disable()
    try:
        res = solve_ivp(fun, (0, 1), START, VTDMethod, dense_output=True, **options)
        del fun
        assert reference() is None and res.sol is not None
    finally:
        gc.enable()


def test_interleaved_and_nested_runs_share_nothing():
    turn, results = threading.Barrier(2, timeout=10), {}

    def work(speed):
        def fun(t, y):
            with contextlib.suppress(threading.BrokenBarrierError):
                turn.wait()
            return speed * stiff(t, y)

        try:
            results[speed] = solved(fun, (0, 1), START).y
        finally:
            turn.abort()

    threads = [threading.Thread(target=work, args=(speed,)) for speed in (1, 3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    for speed, y in ((1, results[1]), (3, results[3])):
        assert_array_equal(
            y, solved(lambda t, y, s=speed: s * stiff(t, y), (0, 1), START, jit=False).y
        )

    def nested(t, y):
        solved(lambda t, y: -y, (0, 0.1), y)
        return stiff(t, y)

    assert_array_equal(solved(nested, (0, 1), START).y, results[1])


def test_an_exception_from_fun_propagates():
    def fun(t, y):
        if t > 0.5:
            raise KeyError("mine")
        return -y

    for options in SCHEMES:
        with pytest.raises(KeyError, match="mine"):
            solve(fun, (0, 1), [1.0], **options)
