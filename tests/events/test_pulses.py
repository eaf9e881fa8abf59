"""Narrow features that recur: rectifiers and trains of pulses."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import solved

pytestmark = pytest.mark.usefixtures("all_paths")

PERIOD, LOAD = 0.02, 1e3
TIMES = np.linspace(0, 5 * PERIOD, 101)


def rectifier(kind, volts, periods, ohms=2, phase=0):
    """Return a rectifier whose capacitor discharges in so many periods, and its mass matrix."""
    capacity = periods * PERIOD / LOAD

    def fun(t, v):
        source = np.sin(2 * np.pi * t / PERIOD + phase)
        drop = volts * (abs(source) if kind == "bridge" else source) - v[-1]
        if kind in ("ideal", "bridge"):
            return [(max(drop - 0.7, 0) / ohms - v[0] / LOAD) / capacity]
        with np.errstate(over="ignore"):
            diode = 1e-12 * np.expm1(drop / 0.026)
        if kind == "diode":
            return [(diode - v[0] / LOAD) / capacity]
        return [(v[1] - v[0]) / ohms - v[0] / LOAD, diode - (v[1] - v[0]) / ohms]

    return fun, [capacity, 0] if kind == "nodes" else [1]


def check(kind, volts, periods, tolerances, **circuit):
    fun, mass = rectifier(kind, volts, periods, **circuit)
    # SciPy needs a capacitor at the inner node, and steps too short to miss anything.
    inverse = 1 / np.maximum(mass, 1e-10)
    with np.errstate(all="ignore"):
        reference = solve_ivp(
            lambda t, v: inverse * fun(t, v), TIMES[[0, -1]], np.zeros(len(mass)), "LSODA", TIMES,
            rtol=1e-9, atol=1e-9, max_step=PERIOD / 2000,
        ).y[0]  # fmt: skip
    for rtol in tolerances:
        res = solved(fun, TIMES[[0, -1]], np.zeros(len(mass)), mass=mass, t_eval=TIMES, rtol=rtol)
        assert abs(res.y[0] - reference).max() < 5 * rtol * volts


@pytest.mark.parametrize("volts, periods", [(5, 5), (5, 20), (24, 50), (325, 5), (325, 50)])
@pytest.mark.parametrize("kind", ["diode", "ideal", "bridge", "nodes"])
@pytest.mark.long
def test_no_conduction_period_is_skipped(kind, volts, periods, all_paths):
    check(kind, volts, periods, (1e-3, 1e-4, 1e-5) if all_paths != "numpy" else (1e-3,))


@pytest.mark.parametrize(
    "kind, volts, periods, ohms, phase",
    [
        ("ideal", 6, 48, 0.4, 4.1),  # it rests until the first period
        ("ideal", 29, 11, 0.9, 0.9),  # it starts within one
        ("ideal", 46, 9, 1.6, 0.1),
        ("ideal", 95, 17, 0.3, 6.0),
        ("ideal", 318, 10, 3.7, 0),
        ("bridge", 269, 4, 16, 0),
        ("bridge", 47, 77, 0.4, 4.6),
        ("diode", 7, 11, 1, 0),
    ],
)
@pytest.mark.long
def test_other_circuits_and_phases(kind, volts, periods, ohms, phase):
    check(kind, volts, periods, (1e-3, 1e-4), ohms=ohms, phase=phase)


@pytest.mark.long
def test_a_jacobian_from_beyond_a_kink_leaves_no_step_unsolved():
    # On a mesh, Newton's method goes on to rounding.
    for volts in np.geomspace(20, 320, 12):
        fun = rectifier("ideal", volts, 10, ohms=3.7)[0]
        res = solved(fun, (0, 3 * PERIOD), [0.0], r=3)
        for i in range(len(res.t) - 1):
            span = res.t[i : i + 2]
            again = solved(fun, span, res.y[:, i], r=3, mesh=span, jit=False)
            assert abs(again.y[0, -1] - res.y[0, i + 1]) < 0.2 * 1e-3 * volts


def test_watching_for_pulses_ends_after_a_long_quiet():
    res = solved(lambda t, y: 10.0 * (t < 0.1) - y / 1e5, (0, 1e5), [0.0])
    assert res.y[0, -1] == pytest.approx(np.exp(-1), rel=3e-3) and res.nfev < 4000


@pytest.mark.parametrize("width", [1.0, 0.25, 0.1])
@pytest.mark.parametrize("rtol", [1e-3, 1e-7])
@pytest.mark.long
def test_daily_doses(width, rtol):
    res = solved(lambda t, y: (t % 24 < width) / width - y / 100, (0, 240), [0.0], rtol=rtol)
    ends = 24 * np.arange(10) + width
    exact = (100 / width * -np.expm1(-width / 100) * np.exp((ends - 240) / 100)).sum()
    assert res.y[0, -1] == pytest.approx(exact, rel=3 * rtol)


@pytest.mark.parametrize("r", [6, 7, 8])
def test_no_half_wave_is_skipped_at_a_high_degree(r):
    res = solved(lambda t, y: [max(np.sin(t), 0.0)], (0, 20), [0.0], r=r)
    assert res.y[0, -1] == pytest.approx(7 - np.cos(20), rel=5e-3)
