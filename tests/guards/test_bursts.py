"""Narrow features that recur: rectifiers and trains of pulses."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import solved

pytestmark = pytest.mark.usefixtures("all_paths")

PERIOD, LOAD = 0.02, 1e3
TIMES = np.linspace(0, 5 * PERIOD, 101)


def source(t):
    return np.sin(2 * np.pi * t / PERIOD)


def rectifier(kind, volts, periods):
    """Return a rectifier whose capacitor discharges in so many periods, and its mass matrix."""
    capacity = periods * PERIOD / LOAD

    def fun(t, v):
        drop = volts * (abs(source(t)) if kind == "bridge" else source(t)) - v[-1]
        if kind in ("ideal", "bridge"):
            return [(max(drop - 0.7, 0) / 2 - v[0] / LOAD) / capacity]
        with np.errstate(over="ignore"):
            diode = 1e-12 * np.expm1(drop / 0.026)
        if kind == "diode":
            return [(diode - v[0] / LOAD) / capacity]
        return [(v[1] - v[0]) / 2 - v[0] / LOAD, diode - (v[1] - v[0]) / 2]

    return fun, [capacity, 0] if kind == "nodes" else [1]


@pytest.mark.parametrize("volts, periods", [(5, 5), (24, 50), (325, 5), (325, 50)])
@pytest.mark.parametrize("kind", ["diode", "ideal", "bridge", "nodes"])
def test_no_conduction_period_is_skipped(kind, volts, periods, all_paths):
    fun, mass = rectifier(kind, volts, periods)
    # SciPy needs a capacitor at the inner node, and steps too short to miss anything.
    inverse = 1 / np.maximum(mass, 1e-10)
    with np.errstate(all="ignore"):
        reference = solve_ivp(
            lambda t, v: inverse * fun(t, v), TIMES[[0, -1]], np.zeros(len(mass)), "LSODA", TIMES,
            rtol=1e-9, atol=1e-9, max_step=PERIOD / 500,
        ).y[0]  # fmt: skip
    for rtol in (1e-3, 1e-4, 1e-5) if all_paths != "numpy" else (1e-3,):
        res = solved(fun, TIMES[[0, -1]], np.zeros(len(mass)), mass=mass, t_eval=TIMES, rtol=rtol)
        assert abs(res.y[0] - reference).max() < 5 * rtol * volts


@pytest.mark.parametrize("width", [1.0, 0.25])
@pytest.mark.parametrize("rtol", [1e-3, 1e-7])
def test_daily_doses(width, rtol):
    res = solved(lambda t, y: (t % 24 < width) / width - y / 100, (0, 240), [0.0], rtol=rtol)
    ends = 24 * np.arange(10) + width
    exact = (100 / width * -np.expm1(-width / 100) * np.exp((ends - 240) / 100)).sum()
    assert res.y[0, -1] == pytest.approx(exact, rel=3 * rtol)
