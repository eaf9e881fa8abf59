"""Random programs with branches, against plain calls and against mpmath's derivatives."""

import math
import random
import types

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from recordings import Recorded
from scipy import special

from vtd_ivp._trace import recording
from vtd_ivp._trace.tape.enclose import Enclosure
from vtd_ivp._trace.tape.evaluate import Point

pytestmark = pytest.mark.usefixtures("both_paths")

N = 3
KNOTS, VALUES = [-1.0, -0.2, 0.5, 1.5], [0.3, -1.0, 2.0, 1.0]
FORMS = [
    *("({a} + {b})", "({a} - {b})", "({a} * {b})", "({a} / (1 + {b} * {b}))", "(-{a})"),
    *("({a} ** 2)", "((1.5 + sin({a})) ** tanh({b}))", "sqrt(1 + {a} * {a})", "log(2 + cos({a}))"),
    *("exp(sin({a}))", "tanh({a})", "atan({a})", "erf({a})", "hypot({a}, 1 + {b} * {b})"),
    *("abs({a})", "max({a}, {b})", "min({a}, {b})", "where({a} < {b}, {c}, {a})"),
    *("({a} if {b} > {c} else {c} * 2)", "({a} % 0.7)", "(floor({a}) * {b})", "interp({a})"),
    # The side that is not chosen is NaN.
    "where({a} > 0.1, sqrt({a}), {b})",
]
PLAIN = {
    **{name: getattr(np, name) for name in ("sin", "cos", "exp", "sqrt", "tanh", "where")},
    **{name: getattr(math, name) for name in ("log", "atan", "hypot", "floor")},
    "erf": special.erf,
    "interp": lambda x: np.interp(x, KNOTS, VALUES),
}


def precise_interp(x):
    if not KNOTS[0] < x < KNOTS[-1]:
        return VALUES[0] if x <= KNOTS[0] else VALUES[-1]
    i = sum(knot <= x for knot in KNOTS) - 1
    return VALUES[i] + (x - KNOTS[i]) * (mp.mpf(VALUES[i + 1]) - VALUES[i]) / (
        KNOTS[i + 1] - KNOTS[i]
    )


PRECISE = {
    **{name: getattr(mp, name) for name in PLAIN.keys() - {"where", "interp"}},
    "where": lambda test, a, b: a if test else b,
    "interp": precise_interp,
}


def program(seed, inputs=("t", "y[0]", "y[1]", "y[2]"), length=14):
    """Return one text as a function of floats and as a function of mpmath's numbers."""
    rng, names, lines = random.Random(seed), list(inputs), ["def fun(t, y):"]

    def expression():
        a, b, c = rng.sample([*names[-6:], *rng.sample(names, 1), "0.37", "(1.3 - t)"], 3)
        return rng.choice(FORMS).format(a=a, b=b, c=c)

    for i in range(length):
        if rng.random() < 0.15:
            lines += [f"    if {rng.choice(names)} > {rng.uniform(-0.5, 0.5)}:"]
            lines += [
                f"        v{i} = {expression()}",
                "    else:",
                f"        v{i} = {expression()}",
            ]
        else:
            lines.append(f"    v{i} = {expression()}")
        lines.append(f"    v{i} = v{i} + {rng.uniform(0.1, 1)} * {rng.choice(inputs)}")
        names.append(f"v{i}")
    lines.append(f"    return [{', '.join(names[-N:])}]")
    code = compile("\n".join(lines), f"<program {seed}>", "exec").co_consts[0]
    return types.FunctionType(code, dict(PLAIN)), types.FunctionType(code, dict(PRECISE))


def points(seed, count):
    rng = np.random.default_rng(seed)
    return [(rng.uniform(0, 2), rng.uniform(-1, 1, N)) for _ in range(count)]


@pytest.fixture(autouse=True)
def quiet_and_precise():
    with np.errstate(invalid="ignore"), mp.workdps(60):
        yield


@pytest.mark.parametrize("seed", range(40))
def test_values(seed):
    fun, _ = program(seed)
    recorded = Recorded(fun, *points(seed, 1)[0])
    for t, y in points(seed, 40):
        assert_allclose(recorded(t, y), fun(t, y), rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_jacobian(seed):
    fun, precise = program(seed)
    recorded, step = Recorded(fun, *points(seed, 1)[0]), mp.mpf(10) ** -25
    for t, y in points(seed, 8):
        start = np.array([mp.mpf(value) for value in y])
        moved = [np.array(precise(mp.mpf(t), start + step * unit)) for unit in np.eye(N, dtype=int)]
        expected = ((np.array(moved) - np.array(precise(mp.mpf(t), start))) / step).T
        assert_allclose(recorded.jacobian(t, y), expected.astype(float), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_taylor_coefficients(seed):
    fun, precise = program(seed, length=8)
    [(t, y)], h = points(seed, 1), 0.3
    curve = np.vstack([y, np.random.default_rng(seed).normal(size=(3, N))])

    def along(x, row):
        return precise(t + h * x, sum(terms * x**j for j, terms in enumerate(curve)))[row]

    expected = [mp.taylor(lambda x, row=row: along(x, row), 0, 3) for row in range(N)]
    found = Recorded(fun, t, y).jit.taylor(t, h, curve)
    assert_allclose(found.T, np.array(expected, float), rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_enclosures_hold_every_value(seed):
    fun, _ = program(seed, inputs=("t", "(2 - t)", "(t * t)"), length=6)
    made = Recorded(fun, 0.3, np.zeros(N)).jit.recording
    point, rng = Point(made.tape, [0.0] * (1 + N)), np.random.default_rng(seed)
    plan = made.tape.needed(made.results[-1:])
    point.run(plan, 0.0)
    enclosure = Enclosure(made.tape, point.values)
    for width in (2.0, 0.3, 1e-3, 1e-9):
        start = rng.uniform(0, 2)
        enclosure.run(plan, start, start + width)
        for t in start + width * rng.random(50):
            point.run(plan, t)
            assert not (
                point.values[plan[-1]] < enclosure.low or point.values[plan[-1]] > enclosure.high
            )


@pytest.mark.parametrize(
    "function",
    [
        *(special.erfcx, special.erfinv, special.ndtr, special.dawsn, special.logit, special.gamma),
        *(special.gammaln, special.expi, special.exp1, special.wrightomega, special.expit),
        *(special.j0, special.j1, special.y0, special.y1, special.i0, special.i1, special.k0),
        *(special.k1, special.psi, special.exprel, np.arcsin, np.arctanh, np.cbrt, np.log10),
        *(lambda x, f=f: f(1.5, x) for f in (special.jv, special.yv, special.iv, special.kv)),
        *(lambda x: special.gammainc(x, 2 * x), lambda x: np.arctan2(x, 2 - x), lambda x: 2 % x),
    ],
)
def test_slopes_of_single_functions(function):
    y, step = np.array([0.6]), 1e-3
    samples = [function(y + step * k) for k in (-2, -1, 1, 2)]
    expected = np.dot([1, -8, 8, -1], samples) / (12 * step)
    assert_allclose(Recorded(lambda t, y: function(y), 0.0, y).jacobian(0.0, y)[0], expected, 1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_long_sums_are_rounded_as_python_rounds_them(seed):
    draws = np.random.default_rng(seed).integers(30, size=(31, 30, 4)).tolist()

    def fun(t, y):
        sums = []
        for length in range(1, len(y) + 1):
            total = sums[-1] if length % 3 == 0 else y[0]
            for a, b, c, kind in draws[length][:length]:
                term = (y[a], y[a] * y[b], y[a] * y[b] * y[c], 0.1 * a, total)[kind % 5]
                total = (total + term, term + total, total - term, term - total)[a % 4]
            sums.append(total)
        return sums

    y = np.random.default_rng(seed).lognormal(0, 3, 30)
    assert Recorded(fun, 0.0, y)(0.0, y).tolist() == fun(0.0, y)


def test_the_pattern_is_exact_and_covers_both_sides_of_a_choice():
    def upwind(t, y):
        return np.where(y > 0, np.roll(y, 1), np.roll(y, -2)) * y

    pattern, _ = Recorded(upwind, 0.0, np.ones(50)).jit.made(recording.jacobian)
    expected = sum(np.roll(np.eye(50), shift, axis=1) for shift in (0, -1, 2))
    assert (pattern.full(np.ones(pattern.size)) == expected).all()
