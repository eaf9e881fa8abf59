"""The computed solutions are the paper's: its equations, orders and smoothness."""

from math import factorial

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose
from scipy.interpolate import KroghInterpolator
from scipy.special import roots_jacobi, roots_legendre
from support import ORBIT_START, orbit, orbit_exact, solved

pytestmark = pytest.mark.usefixtures("both_paths")

LOW = [(r, k) for r in range(5) for k in range(r + 2) if (r, k) != (0, 1)]
PROPER = [(r, k) for r, k in LOW if k <= r]
MASS = np.array([[2.0, 1.0], [-0.5, 3.0]])
MESH = np.array([0.0, 0.3, 0.7, 1.0])


def forced(t, y):
    return [-y[0] * y[0] - y[1] + t * t * t, y[0] - y[0] * y[1]]


def local(evaluate, start, degree):
    """Return a step's polynomials in s = t - start."""
    terms = [evaluate(start, j, "right") / factorial(j) for j in range(degree + 1)]
    return [Polynomial(row) for row in np.transpose(terms)]


def rule_points(r, k, h):
    left, right = (k + 1) // 2, k // 2 + 1
    interior = h * (roots_jacobi(r - k, right, left)[0] + 1) / 2 if r > k else []
    return [0.0] * left + list(interior) + [h] * right


def interpolate(p, points):
    """Return the Hermite interpolant."""
    values = [p.deriv(points[:i].count(x))(x) for i, x in enumerate(points)]
    derivatives = KroghInterpolator(points, values).derivatives(0.0)
    return Polynomial([d / factorial(j) for j, d in enumerate(derivatives)])


def residuals(u, start):
    load = forced(Polynomial([start, 1.0]), u)
    return [
        row[0] * u[0].deriv() + row[1] * u[1].deriv() - f for row, f in zip(MASS, load, strict=True)
    ]


@pytest.mark.parametrize("gauss", [False, True])
@pytest.mark.parametrize("r, k", [*LOW, (6, 0), (6, 5), (7, 4)])
def test_raw_solution_satisfies_the_variational_equations(r, k, gauss):
    count = r + 2 if gauss else None
    sol = solved(forced, (0, 1), [0.5, 0.2], r=r, k=k, mass=MASS, mesh=MESH, quadrature=count).vtd
    before = np.array([0.5, 0.2])
    for start, h in zip(MESH, np.diff(MESH), strict=False):
        u = local(sol.raw, start, r)
        jump = MASS @ ([p(0) for p in u] - before)
        before = np.array([p(h) for p in u])
        if k >= 1:
            assert_allclose(jump, 0, atol=1e-13)
        for residual, jumped in zip(residuals(u, start), jump, strict=True):
            for i in range(k // 2):
                assert abs(residual.deriv(i)(h)) * h**i < 1e-10
            for i in range((k - 1) // 2):
                assert abs(residual.deriv(i)(0)) * h**i < 1e-10
            for j in range(r - k + 1):
                test = Polynomial([1, -1 / h]) ** j
                if gauss:
                    x, w = roots_legendre(count)
                    integral = h / 2 * w @ (residual * test)(h * (x + 1) / 2)
                else:
                    integral = interpolate(residual * test, rule_points(r, k, h)).integ()(h)
                assert abs(integral + (jumped if k == 0 else 0)) < 1e-12


@pytest.mark.parametrize("r, k", PROPER)
def test_postprocessing_by_jumps_and_by_residuals_agree_and_can_be_reversed(r, k):
    sol = solved(forced, (0, 1), [0.5, 0.2], r=r, k=k, mass=MASS, mesh=MESH).vtd
    left, right = (k + 1) // 2, k // 2 + 1
    for start, h in zip(MESH[1:], np.diff(MESH[1:]), strict=False):
        u, points, s = local(sol.raw, start, r), rule_points(r, k, h), np.linspace(0, h, 7)
        theta = Polynomial.fromroots(points)
        defect = [p.deriv(right - 1)(h) for p in residuals(u, start)]
        by_residual = -np.linalg.solve(MASS, defect) / theta.deriv(right)(h)
        jump = sol.raw(start, left, "right") - sol(start, left, "left")
        by_jump = -jump / theta.deriv(left)(0)
        assert_allclose(by_jump, by_residual, rtol=1e-5)
        lifted = [(p + a * theta)(s) for p, a in zip(u, by_residual, strict=True)]
        assert_allclose(sol(start + s), lifted, atol=1e-12)
        back = [interpolate(p, points)(s) for p in local(sol, start, r + 1)]
        assert_allclose(back, [p(s) for p in u], atol=1e-12)


def errors(r, k, steps, **options):
    sol = solved(orbit, (0, 4), ORBIT_START, r=r, k=k, fixed_step=4 / steps, **options).vtd
    t = (np.arange(steps * 10) + 0.5) * 0.4 / steps
    between = [
        np.sqrt(np.mean((f(t, nu) - orbit_exact(t, nu)) ** 2))
        for f in (sol.raw, sol)
        for nu in (0, 1)
    ]
    return np.array([abs(sol(sol.ts) - orbit_exact(sol.ts)).max(), *between])


@pytest.mark.parametrize("r, k", LOW)
@pytest.mark.long
def test_orders(r, k):
    steps = {8: 16, 7: 16, 6: 32}.get(2 * r - k, 64 if r > 1 else 200)
    observed = np.log2(errors(r, k, steps) / errors(r, k, 2 * steps))
    nodal = 2 * r - k + 1
    expected = [nodal, r + 1, r, min(r + 2, nodal), r + 1] if k <= r else [r] * 5
    assert_allclose(observed, expected, atol=0.3)


@pytest.mark.parametrize("r, k", [(1, 0), (2, 0), (2, 1), (3, 1), (3, 2), (4, 3), (2, 2), (3, 3)])
@pytest.mark.parametrize("extra", [0, 4])
@pytest.mark.long
def test_orders_with_a_gauss_rule(r, k, extra):
    count = r + 1 - (k + 1) // 2 + extra
    observed = np.log2(errors(r, k, 48, quadrature=count) / errors(r, k, 96, quadrature=count))
    nodal = 2 * r - k + 1
    assert_allclose(observed, [nodal, r + 1, r, min(r + 2, nodal), r + 1], atol=0.3)


def test_gauss_rule_approaches_exact_integration():
    # With exact integration, dG on y' = f(t) is exact at the mesh points.
    def miss(count):
        res = solved(lambda t, y: [np.exp(t)], (0, 3), [1.0], r=1, fixed_step=3, quadrature=count)
        return abs(res.y[0, -1] - np.exp(3))

    assert miss(2) > 0.1 > 1e-4 > miss(5) > 1e-13 > miss(12)


@pytest.mark.parametrize("r, k", [*PROPER, (6, 6), (7, 5)])
def test_smoothness(r, k):
    sol = solved(orbit, (0, 4), ORBIT_START, r=r, k=k, fixed_step=0.5).vtd
    inner = sol.ts[1:-1]
    for evaluate, smooth in ((sol.raw, (k - 1) // 2), (sol, (k - 1) // 2 + 1)):
        jumps = [
            abs(evaluate(inner, nu, "right") - evaluate(inner, nu, "left")).max()
            for nu in range(smooth + 2)
        ]
        assert max(jumps[:-1], default=0) < 1e-9 < 1e-5 < jumps[-1]


def test_cgp_keeps_a_polynomial_hamiltonian(both_paths):
    def duffing(t, y):
        return np.array([y[1], -y[0] - y[0] ** 3])

    def drift(steps, **options):
        q, p = solved(duffing, (0, 0.3 * steps), [1.0, 0.0], r=2, k=1, fixed_step=0.3, **options).y
        return abs(p**2 / 2 + q**2 / 2 + q**4 / 4 - 0.75).max()

    # F has degree 3r and the test functions r - 1, so 2r points integrate exactly.
    assert drift(10_000 if both_paths == "kernel" else 500, quadrature=4) < 1e-13
    assert drift(100) > 1e-7


@pytest.mark.parametrize("r, h", [(1, 0.5), (2, 1.0), (3, 2.0)])
def test_cgp_never_raises_the_energy_of_a_gradient_flow(r, h):
    coupling = np.array([[30.0, -29.0], [-29.0, 30.0]])
    res = solved(
        lambda t, y: 2 * y - y**3 - coupling @ y, (0, 20 * h), [3.0, -1.0],
        r=r, k=1, fixed_step=h, quadrature=2 * r,
    )  # fmt: skip
    energy = (res.y**4 / 4 - res.y**2 + res.y * (coupling @ res.y) / 2).sum(axis=0)
    assert np.diff(energy).max() < 1e-13 and energy[-1] < energy[0] - 1


@pytest.mark.parametrize("r, k", [(5, 4), (6, 6), (5, 5)])
def test_start_derivatives_come_from_the_equation(r, k):
    # 2 y' = y^2 has the solution 1 / (1 - t / 2).
    sol = solved(lambda t, y: y * y, (0, 1), [1.0], r=r, k=k, mass=[2.0], fixed_step=0.25).vtd
    for nu in range((k + 1) // 2 + 1):
        assert sol(0, nu)[0] == pytest.approx(factorial(nu) / 2**nu, rel=1e-10)
