"""Small functions from the manual's constructs, on a grid that is full of ties, zeros and edges."""

import bisect
import math
import operator
import random
import warnings

import numpy as np
import pytest
from recordings import Recorded
from scipy import interpolate, optimize
from support import solved

from vtd_ivp import Model

pytestmark = pytest.mark.usefixtures("both_paths")

NAMES = {"np": np, "math": math, "bisect": bisect, "optimize": optimize, "__name__": __name__}
NAMES |= {"TABLE": interpolate.interp1d([-1, 0, 1.5], [2.0, -1, 0.5]), "ROWS": [0.5, -1.0, 2.0]}
NAMES |= {"HOURS": {-1: 3.0, 0: 1.0, 2: -2.0}, "KNOTS": [-0.5, 0.0, 1.0]}
FORMS = """
{a} + {b}; {a} - {b}; {a} * {b}; {a} / {b}; float({a}) / float({b}); {a} % 0.75; {a} // 0.5
abs({a}); max({a}, {b}); min({a}, {b}, 0.5); max(0, {a}); np.maximum({a}, {b}); np.fmin({a}, {b})
np.sqrt({a}); np.log({a}); math.sqrt({a}); math.log({a}); math.exp(400 * {a}) > 2; np.tanh({a})
float({a}) ** 2; np.float64({a}) ** 1.5; np.logaddexp({a}, {b}); np.hypot({a}, 1); np.sign({a})
np.clip({a}, -0.5, {b}); np.where({a} <= {b}, {a}, 1.0)[()]; {a} if {b} > 0 else -{b}
({a} < {b}) * 2; ({a} == {b}) + 0; ({a} > 0 or {b} > 0) + 0; np.heaviside({a}, 0.5); round({a})
math.floor({a}); int({a}); ROWS[int({a})]; HOURS[round({a})]; HOURS.get(math.floor({a}), {b})
TABLE({a})[()]; TABLE({a}) > 0; np.interp({a}, KNOTS, ROWS); bisect.bisect_left(KNOTS, {a})
np.argmax([{a}, {b}, 0]); np.sum([{a}, {b}]); sorted([{a}, {b}])[0]; np.isnan({a})
np.nan_to_num({a}); min([{a}, {b}, 1.0], key=abs); ROWS[np.argmin(abs(np.array(KNOTS) - {a}))]
optimize.brentq(lambda x, a={a}: x - a, -1.1, 1.1, xtol=1e-15); math.fmod({a}, 0.5)
"""
FORMS = [form.strip() for line in FORMS.strip().splitlines() for form in line.split(";")]
HANDLERS = ["ZeroDivisionError", "ValueError", "(OverflowError, LookupError)", "Exception", ""]


def program(seed):
    rng, names, lines = random.Random(seed), ["t", "y[0]", "y[1]"], ["def fun(t, y):"]
    for i in range(4):
        a, b = rng.choice(names[-2:]), rng.choice(names)
        line = f"v{i} = 1.0 * ({rng.choice(FORMS).format(a=a, b=b)})"
        if rng.random() < 0.3:
            line = f"try:\n        {line}\n    except {rng.choice(HANDLERS)}:\n        v{i} = 7.0"
        lines.append(f"    {line}")
        names.append(f"v{i}")
    namespace = dict(NAMES)
    exec("\n".join([*lines, "    return [v3, v2 + v1 * y[1]]"]), namespace)
    return namespace["fun"]


def plainly(fun, t, y):
    try:
        return np.array(fun(np.float64(t), y.copy()), float)
    except Exception:
        return np.full(2, np.nan)


@pytest.mark.parametrize("first", range(0, 600, 50))
@pytest.mark.long
def test_a_recording_gives_what_python_does_or_leaves_it_to_python(first):
    grid, served = np.arange(-1.5, 2.1, 0.5), 0
    for seed in range(first, first + 50):
        fun, rng = program(seed), np.random.default_rng(seed)
        points = np.r_[rng.choice(grid, (25, 3)), rng.uniform(-1.5, 2, (10, 3))]
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            points = sorted(points, key=lambda x: np.isnan(plainly(fun, x[0], x[1:])).any())
            try:
                served += sum(compare(fun, points, seed))
            except (LookupError, ValueError, OverflowError):  # its own, on a path of its own
                assert np.isnan(plainly(fun, points[-1][0], points[-1][1:])).any()
    assert served > 600


def compare(fun, points, seed):
    recorded = Recorded(fun, points[0][0], points[0][1:])
    for t, *y in points:
        y = np.array(y)
        values = recorded.jit.values(t, y) if recorded.jit.active else None
        if values is None:
            continue
        assert values == pytest.approx(plainly(fun, t, y), rel=1e-10, abs=1e-14), (seed, t, y)
        moves = 1e-6 * np.eye(2)
        up, down = (np.array([plainly(fun, t, y + s * h) for h in moves]).T for s in (1, -1))
        slopes, jacobian = (up - down) / 2e-6, recorded.jacobian(t, y)
        smooth = np.allclose(up + down, 2 * values[:, None], rtol=0, atol=1e-9)
        if smooth and t * 2 % 1 and np.isfinite(jacobian).all():
            assert jacobian == pytest.approx(slopes, rel=1e-4, abs=1e-6), (seed, t, y)
        yield 1


def zero_division(t):
    try:
        return math.atan(1 / (int(t) - 4))
    except ZeroDivisionError:
        return 0.0


ON = True


def spline_that_is_changed(t):
    spline = interpolate.CubicSpline([0, 1, 2], [1.0, 1, 1])
    spline.extrapolate = False
    return np.nan_to_num(spline(1 + 2 * (abs(t - 5) < 1)), nan=2)


def case_true(t):
    match float(t) > 4, float(t) < 6:
        case True, True:
            return 1.0
    return 0.0


@pytest.mark.filterwarnings("ignore:`fun` is called plainly")
@pytest.mark.parametrize(
    "inflow, total",
    [
        (zero_division, math.atan(1 / 5)),
        (case_true, 2),
        (lambda t: 1.0 * ((t > 4) is (t < 6)), 2),
        (lambda t: 1.0 * (max(0, np.sqrt(abs(t - 5) - 1)) < 1), 4),
        (lambda t: (t > 4) - (t > 6), 2),
        (lambda t: 1.0 * ((abs(float(t) - 5) < 1) is ON), 2),
        (lambda t: 1.0 * operator.is_(abs(float(t) - 5) < 1, True), 2),
        (lambda t: np.emath.sqrt(1.0 - 2 * (abs(t - 5) < 1)).imag, 2),
        (lambda t: 1.0 * np.diff(np.array([abs(t - 5), 2]) > 1)[0], 2),
        (lambda t: np.add(abs(t - 5) < 1, abs(t - 5) < 2, dtype=float), 6),
        (lambda t: np.sum(np.array([0.5, 1.5 * (abs(t - 5) < 1)]), dtype=int), 2),
        (lambda t: 1.0 * np.isclose(5, np.where(abs(t - 5) < 1, np.inf, 5)), 8),
        (spline_that_is_changed, 10 + 2),
    ],
)
def test_whole_runs(inflow, total):
    with np.errstate(invalid="ignore"):
        res = solved(lambda t, y: [inflow(t)], (0, 10), [0.0], jit=True, rtol=1e-7, max_step=0.25)
    assert res.y[0, -1] == pytest.approx(total, abs=1e-4)


def test_the_slope_of_logaddexp_at_a_tie():
    res = Model(lambda t, y, p: np.logaddexp(0, p)).solve((0, 1), [0.0], [0.0], sensitivities="p")
    assert res.dy_dp[0, 0, -1] == pytest.approx(0.5)
