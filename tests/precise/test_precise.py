"""`vtd_ivp.precise.solve`, checked far below the rounding of float64."""

import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from paper_examples import EXAMPLES, TABLE_4_GAUSS_POINTS, TABLE_4_VARIANT, TABLES, error_norms
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.special import roots_sh_jacobi
from support import python

from vtd_ivp import AffineRHS, VTDMethod, VTDSolution

mpmath = pytest.importorskip("mpmath")

from vtd_ivp import precise  # noqa: E402

mpf = mpmath.mpf

BITS = 192
# What rounding may leave of an identity: 2^-192 is 1.6e-58, and derivatives lose a few digits.
ROUNDING = 1e-50
# The global precision during a test. It differs from that of every run, and serves the references.
REFERENCE_BITS = 500

# Over so short a span even order 1 has errors below float64, and two meshes show an order sharply.
SHORT = Fraction(1, 2**32)
ORDER_BITS = 448
ORDER_SLACK = 1e-3

# With this degree on these steps, the error on the smooth problems below is under ACCURATE.
DEGREE = 8
MESH = [0, Fraction(1, 300), Fraction(1, 100)]
ACCURATE = 1e-40
END = Fraction(1, 100)

NONLINEAR, AFFINE = EXAMPLES[1], EXAMPLES[2]
SCHEMES = [(0, 0)] + [(r, k) for r in (1, 2, 3, 4) for k in range(r + 2)]


@pytest.fixture(autouse=True)
def reference_precision():
    with mpmath.workprec(REFERENCE_BITS):
        yield


def number(value):
    return mpf(value.numerator) / value.denominator if isinstance(value, Fraction) else value


def matrix(rows):
    return mpmath.matrix(np.vectorize(number, otypes=[object])(np.array(rows, object)).tolist())


def distance(values, reference):
    return max(abs(a - b) for a, b in zip(values, reference, strict=True))


def solve(fun, mesh=MESH, y0=(1,), **options):
    return precise.solve(fun, mesh, y0, **{"r": DEGREE, "precision": BITS, **options})


def decay(t, y):
    return -y


def observed_orders(example, sign=1, **options):
    """Return the orders at the last mesh point, and of U and the dense output inside a step."""
    errors = []
    for steps in (1, 2):
        mesh = [1 + sign * number(SHORT) * i / steps for i in range(steps + 1)]
        # A rational share of the step may be a point of superconvergence.
        inside = mesh[0] + (mesh[1] - mesh[0]) / mpmath.pi
        start, middle, end = (example.exact(t, mpmath)[0] for t in (mesh[0], inside, mesh[-1]))
        sol = solve(example.fun, mesh, start, mass=example.mass, precision=ORDER_BITS, **options)
        pairs = (sol(mesh[-1]), end), (sol.raw(inside), middle), (sol(inside), middle)
        errors.append([distance(*pair) for pair in pairs])
    assert errors[0][0] < np.finfo(float).eps
    return [float(mpmath.log(coarse / fine, 2)) for coarse, fine in zip(*errors, strict=True)]


def orders(*values):
    return pytest.approx(list(values), abs=ORDER_SLACK)


@pytest.mark.parametrize(("r", "k"), SCHEMES)
def test_orders(r, k):
    dense = r + 2 if k <= r else r + 1
    assert observed_orders(NONLINEAR, r=r, k=k) == orders(2 * r - k + 1, r + 1, dense)


@pytest.mark.parametrize("k", range(5))
def test_orders_backward(k):
    assert observed_orders(NONLINEAR, sign=-1, r=4, k=k) == orders(9 - k, 5, 6)


@pytest.mark.parametrize("k", range(4))
def test_orders_with_a_gauss_rule(k):
    assert observed_orders(NONLINEAR, r=3, k=k, quadrature=5)[:2] == orders(7 - k, 4)


@pytest.mark.parametrize("k", range(3))
def test_gauss_rule_integrates_what_the_assigned_rule_cannot(k):
    def end(**options):
        return solve(lambda t, y: 0 * y + 10 * t**9, [0, 1], [0], r=2, k=k, **options)(1)[0]

    assert abs(end(quadrature=5) - 1) < ROUNDING
    assert abs(end(quadrature=4) - 1) > 1e-4
    assert abs(end() - 1) > 1e-4


@pytest.mark.parametrize("correction", ["residuals", "jumps"])
@pytest.mark.parametrize(("k", "s"), [(0, 0), (0, 2), (0, 5), (1, 3), (2, 3), (3, 2)])
def test_each_step_of_the_cascade_gains_an_order(k, s, correction):
    found = observed_orders(AFFINE, r=4, k=k, postprocess=s, correction=correction, cascade=True)
    assert found == orders(9 - k, 5, 5 + s)


@pytest.mark.parametrize(("s", "order"), [(0, 5), (1, 6), (2, 7), (3, 7), (5, 7)])
def test_without_the_cascade_residuals_gain_two_orders_at_most(s, order):
    assert observed_orders(AFFINE, r=4, postprocess=s) == orders(9, 5, order)


def test_a_variant_of_example_2_gives_every_digit_of_table_4():
    table, example, s = TABLES["table4"], TABLE_4_VARIANT, 4
    mesh = [Fraction(i, table["steps"]) for i in range(table["steps"] + 1)]
    sol = solve(
        example.fun, mesh, example.y0, r=table["r"], mass=example.mass, cascade=True, postprocess=s
    )
    names = ["post_L2", "dpost_L2", "post_nodes", "dpost_nodes"]
    errors = error_norms(sol, example, names, TABLE_4_GAUSS_POINTS, mpmath)
    printed = table["rows_by_postprocess"][str(s)][::2]
    assert [float(f"{errors[name]:.4e}") for name in names] == printed


THIRD, SEVENTH = Fraction(1, 3), Fraction(1, 7)
STIFFNESS = [[THIRD, 2], [-1, SEVENTH]]
MASSES = {
    "dense": ([[2, 1], [-1, 3]], [[2, 1], [-1, 3]]),
    "fractions": ([[1, THIRD], [SEVENTH, 2]], [[1, THIRD], [SEVENTH, 2]]),
    "diagonal": ([7 * THIRD, "1.1"], [[7 * THIRD, 0], [0, Fraction(11, 10)]]),
    "sparse": (sparse.csr_array([[2.0, 0.5], [0.0, 3.0]]), [[2, 0.5], [0, 3]]),
}


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("k", [0, 3])
@pytest.mark.parametrize("kind", MASSES)
def test_mass_matrix(kind, k, affine):
    def fun(t, y):
        return -np.array([y[0] / 3 + 2 * y[1], y[1] / 7 - y[0]])

    given, full = MASSES[kind]
    sol = solve(AffineRHS(STIFFNESS) if affine else fun, y0=[1, THIRD], k=k, mass=given)
    flow = mpmath.expm(-(matrix(full) ** -1) * matrix(STIFFNESS) * number(END))
    assert distance(sol(END), flow * matrix([1, THIRD])) < ACCURATE


@pytest.mark.parametrize("k", [0, 1, 2])
def test_complex(k):
    y0 = mpmath.mpc(1, 1) / 3
    sol = solve(lambda t, y: 1j * y * y, y0=[y0], k=k, mass=[2 - 1j])
    assert abs(sol(END)[0] - 1 / (1 / y0 - 1j * number(END) / (2 - 1j))) < ACCURATE


def filled(t, y):
    slope = np.empty_like(y)
    slope[0], slope[1] = np.exp(-y[0]), np.sin(t) * y[1]
    return slope


STYLES = {
    "numpy": lambda t, y: np.array([np.exp(-y[0]), np.sin(t) * y[1]]),
    "list": lambda t, y: [np.exp(-y[0]), np.sin(t) * y[1]],
    "empty_like": filled,
    "astype": lambda t, y: filled(t, y.astype(float)),
    "mpmath": lambda t, y: [mpmath.exp(-y[0]), mpmath.sin(t) * y[1]],
}


@pytest.mark.parametrize("k", [0, 4])
@pytest.mark.parametrize("style", STYLES)
def test_functions_of_numpy_and_of_mpmath(style, k):
    t = number(END)
    exact = mpmath.log(mpmath.e + t), mpmath.exp(1 - mpmath.cos(t))
    assert distance(solve(STYLES[style], y0=[1, 1], r=10, k=k)(END), exact) < ACCURATE


def test_fun_taylor():
    def square(t, curve):
        return -np.convolve(curve[:, 0], curve[:, 0])[: len(curve), None]

    sol = solve(lambda t, y: -y * y, r=10, k=4, fun_taylor=square)
    assert sol.stats["derivative_source"] == "fun_taylor"
    assert abs(sol(END)[0] - 1 / (1 + number(END))) < ACCURATE


def filling_zeros(t, y):
    slope = np.zeros(1)
    slope[0] = -y[0]
    return slope


ROUNDED = {
    "math of y": lambda t, y: [math.sin(y[0])],
    "math of t": lambda t, y: -y + math.sin(t),
    "float": lambda t, y: [-float(y[0])],
    "zeros": filling_zeros,
    "forcing": AffineRHS([[1]], lambda t: [math.sin(t)]),
    # Near t = 0 the cosine is so flat that a small move of t leaves its float unchanged.
    "flat math of t": lambda t, y: -y + math.cos(t),
}


@pytest.mark.parametrize("k", [0, 2])
@pytest.mark.parametrize("name", ROUNDED)
def test_fun_that_rounds_to_float64_is_refused(name, k):
    with pytest.raises(ValueError, match="rounds to float64"):
        solve(ROUNDED[name], r=3, k=k)


def test_fun_that_starts_rounding_later_is_refused():
    def fun(t, y):
        return -y if t < 0.005 else [-math.sin(y[0])]

    with pytest.raises(ValueError, match="rounds to float64"):
        solve(fun, r=3)


@pytest.mark.parametrize("tenth", ["0.1", Fraction(1, 10), Decimal("0.1"), 0.1, np.float32(0.1)])
def test_numbers_keep_their_exact_value(tenth):
    exact = number(Fraction(tenth.item() if isinstance(tenth, np.generic) else tenth))
    sol = solve(lambda t, y: 0 * y + 1, [0, tenth], [tenth], r=1)
    assert abs(sol.ts[-1] - exact) < ROUNDING
    assert abs(sol(tenth)[0] - 2 * exact) < ROUNDING


@pytest.mark.parametrize("bits", [24, 53, 100, 1500])
def test_rounding_error_follows_the_precision(bits):
    # VTD(2, 0) reproduces the solution (1 + t)^2 / 3.
    sol = solve(lambda t, y: 2 * y / (1 + t), [0, THIRD, 1], [THIRD], r=2, precision=bits)
    with mpmath.workprec(2 * bits):
        assert 0 < abs(sol(1)[0] - mpf(4) / 3) < mpmath.ldexp(1, 8 - bits)


def test_global_precision_is_restored():
    seen = set()

    def fun(t, y):
        seen.add(mpmath.mp.prec)
        return -y

    sol = solve(fun, r=2)
    assert seen == {BITS}
    assert mpmath.mp.prec == REFERENCE_BITS
    sol(END), sol.raw(END), sol.jumps
    assert mpmath.mp.prec == REFERENCE_BITS


@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt])
def test_global_precision_is_restored_after_an_exception(error):
    def fun(t, y):
        if t > 0.005:
            raise error
        return -y

    with pytest.raises(error):
        solve(fun, r=2)
    assert mpmath.mp.prec == REFERENCE_BITS


@pytest.mark.parametrize(
    "read",
    [
        pytest.param(lambda sol: sol(["0.001", "0.007"]), id="values"),
        pytest.param(lambda sol: sol("0.007", nu=2), id="derivative"),
        pytest.param(lambda sol: sol.raw(Fraction(1, 300), nu=1, side="right"), id="raw"),
        pytest.param(lambda sol: sol.jumps, id="jumps"),
        pytest.param(lambda sol: sol.error_estimates, id="error_estimates"),
        pytest.param(lambda sol: sol.to_ppoly().c, id="to_ppoly"),
    ],
)
def test_results_do_not_depend_on_the_global_precision(read):
    def at(bits):
        with mpmath.workprec(bits):
            return read(solve(NONLINEAR.fun, y0=NONLINEAR.y0, r=3, k=2, postprocess=2)).tolist()

    assert at(10) == at(REFERENCE_BITS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"precision": 23}, "`precision`"),
        ({"precision": 100.5}, "`precision`"),
        ({"r": None}, "`r`"),
        ({"r": -1}, "`r`"),
        ({"r": 13}, "`r`"),
        ({"r": 2, "k": 4}, "`k`"),
        ({"mesh": [0]}, "`mesh`"),
        ({"mesh": [[0, 1]]}, "`mesh`"),
        ({"mesh": [0, 1, 1]}, "monotone"),
        ({"mesh": [0, 2, 1]}, "monotone"),
        ({"mesh": [0, np.inf]}, "`mesh`"),
        ({"mesh": [0, 1j]}, "`mesh`"),
        ({"mesh": [0, "one"]}, "`mesh`"),
        ({"y0": 1}, "`y0`"),
        ({"y0": []}, "`y0`"),
        ({"y0": [np.nan]}, "`y0`"),
        ({"y0": [None]}, "`y0`"),
        ({"mass": [1, 2]}, "`mass`"),
        ({"mass": [np.nan]}, "`mass`"),
        ({"mass": [1j]}, "`mass`"),
        ({"mass": lambda t, y: 1}, "`mass`"),
        ({"mass": [[1, 2], [2, 4]], "y0": [1, 1]}, "singular"),
        ({"postprocess": -1}, "`postprocess`"),
        ({"r": 2, "postprocess": 4}, "`postprocess`"),
        ({"correction": "both"}, "`correction`"),
        ({"cascade": True}, "AffineRHS"),
        ({"r": 3, "quadrature": 3}, "`quadrature`"),
        ({"fun_taylor": 1}, "`fun_taylor`"),
        ({"fun": lambda t, y: [y[0], y[0]]}, "shape"),
        ({"fun": lambda t, y: 1j * y}, "complex"),
        ({"fun": lambda t, y: y * np.inf}, "finite"),
        ({"fun": lambda t, y: [np.sin(y[0]) + mpmath.sin(t)]}, "neither"),
        ({"fun": AffineRHS(np.eye(2))}, "`A`"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(**{"fun": decay, **arguments})
    assert mpmath.mp.prec == REFERENCE_BITS


def blow_up(t, y):
    return y * y


def test_failed_run_keeps_its_steps():
    # An implicit Euler step solves h Y^2 - Y + y = 0, which has no real root for 4 h y > 1.
    with pytest.raises(RuntimeError, match=r"Stopped at t = 0\.125") as caught:
        solve(blow_up, [0, "0.125", 2], r=0)
    assert mpmath.mp.prec == REFERENCE_BITS
    sol = caught.value.solution
    assert list(sol.ts) == [0, 0.125]
    assert abs(sol(0.125)[0] - (4 - mpmath.sqrt(8))) < ROUNDING


def test_run_that_fails_at_once_has_no_solution():
    with pytest.raises(RuntimeError, match="Stopped at t = 0") as caught:
        solve(blow_up, [0, 2], r=0)
    assert caught.value.solution is None


@pytest.mark.parametrize(
    ("example", "options"),
    [
        *[(NONLINEAR, {"k": k}) for k in range(5)],
        (NONLINEAR, {"k": 2, "quadrature": 6}),
        (AFFINE, {"postprocess": 3, "correction": "jumps"}),
        (AFFINE, {"k": 1, "postprocess": 3, "cascade": True}),
    ],
)
def test_agrees_with_float64(example, options):
    # The steps are so long that a different method would be off by far more than rounding.
    mesh, times = [0, 0.25, 0.625, 1], np.linspace(0, 1, 9)
    options = {"r": 3, "mass": example.mass, **options}
    high = solve(example.fun, mesh, example.y0, **options)
    res = solve_ivp(
        example.fun, (0, 1), example.y0, VTDMethod, mesh=mesh, dense_output=True, **options
    )
    low = VTDSolution(res.sol)
    for read in (
        lambda sol: sol(times),
        lambda sol: sol.raw(times, nu=1, side="right"),
        lambda sol: sol.jumps,
        lambda sol: sol.error_estimates,
        lambda sol: sol.to_ppoly()(times),
    ):
        np.testing.assert_allclose(read(low), read(high).astype(float), rtol=0, atol=1e-11)


def polynomial(coefficients, nu=0):
    """Return derivative `nu` of the polynomial that has these rows as coefficients."""
    return lambda t: sum(
        math.perm(m, nu) * np.array(row, object) * t ** (m - nu)
        for m, row in enumerate(coefficients)
        if m >= nu
    )


def check_derivatives(r, k, mesh, forcing, interpolant):
    """U^(j) for `forcing` must solve VTD(r - j, k - 2j) for derivative j of `interpolant`."""
    start = [1, -2]
    sol = solve(AffineRHS(STIFFNESS, forcing), mesh, start, r=r, k=k, mass=AFFINE.mass)
    times = [*mesh, Fraction(1, 5), Fraction(4, 5)]
    for j in range(1, k // 2 + 1):
        load = matrix(polynomial(interpolant, j - 1)(mpf(0))) - matrix(STIFFNESS) * matrix(start)
        start = list(matrix(AFFINE.mass) ** -1 * load)
        fun = AffineRHS(STIFFNESS, polynomial(interpolant, j))
        lower = solve(fun, mesh, start, r=r - j, k=k - 2 * j, mass=AFFINE.mass)
        for side in ("left", "right"):
            assert distance(sol.raw(times, j, side).flat, lower.raw(times, 0, side).flat) < ROUNDING


NESTED = [(2, 2), (3, 2), (3, 3), (4, 4), (6, 4), (6, 5), (6, 6)]


@pytest.mark.parametrize(("r", "k"), NESTED)
def test_derivatives_solve_lower_schemes(r, k):
    # A forcing of degree r is its own interpolant on every step.
    coefficients = [[m + 1, (-2) ** m] for m in range(r + 1)]
    check_derivatives(r, k, [0, THIRD, "0.5", 1], polynomial(coefficients), coefficients)


@pytest.mark.parametrize(("r", "k"), NESTED)
def test_derivatives_see_the_interpolated_forcing(r, k):
    left, right, rates = (k + 1) // 2, k // 2 + 1, (2, -1)
    guesses = roots_sh_jacobi(r - k, left + right + 1, left + 1)[0] if r > k else []
    inner = [
        mpmath.findroot(
            lambda t: mpmath.jacobi(r - k, right, left, 2 * t - 1, zeroprec=BITS * 4), guess
        )
        for guess in guesses
    ]
    conditions = [(mpf(0), i) for i in range(left)] + [(mpf(1), i) for i in range(right)]
    conditions += [(node, 0) for node in inner]
    powers = [[math.perm(m, i) * t ** max(m - i, 0) for m in range(r + 1)] for t, i in conditions]
    values = [[rate**i * mpmath.exp(rate * t) for rate in rates] for t, i in conditions]
    interpolant = (matrix(powers) ** -1 * matrix(values)).tolist()
    check_derivatives(r, k, [0, 1], lambda t: np.exp(np.array(rates) * t), interpolant)


@pytest.mark.parametrize("z", [Fraction(-7, 3), -(10**6), mpmath.mpc(-0.5, 3)], ids=str)
@pytest.mark.parametrize(("r", "k"), [(r, k) for r, k in [*SCHEMES, (7, 6), (8, 9)] if k >= 2])
def test_schemes_share_a_pade_approximant_as_stability_function(r, k, z):
    z = number(z)
    # The degrees are those of dG(r - k/2) for even k, and of cGP(r - (k - 1)/2) for odd k.
    top, bottom = r - k // 2, r + 1 - (k + 1) // 2
    series = [1 / mpmath.factorial(m) for m in range(top + bottom + 1)]
    p, q = (sum(c * z**m for m, c in enumerate(part)) for part in mpmath.pade(series, top, bottom))
    for scheme in ({"r": r, "k": k}, {"r": r - 1, "k": k - 2}):
        sol = solve(lambda t, y: y * z, [0, 1], [z / z], **scheme)
        assert abs(sol(1)[0] - p / q) < ROUNDING


def test_runs_in_threads_keep_their_precisions():
    code = """
    import mpmath
    from vtd_ivp import precise
    mesh, results = [mpmath.mpf(i) / 8 for i in range(9)], {}
    fine_in, coarse_in, fine_out = (threading.Event() for _ in range(3))
    def run(bits, entered, until):
        def fun(t, y):
            if not entered.is_set():
                entered.set(); until.wait(0.5)
            return y
        results[bits] = precise.solve(fun, mesh, [1], r=10, precision=bits)
    fine = threading.Thread(target=run, args=(200, fine_in, coarse_in)); fine.start()
    fine_in.wait()
    coarse = threading.Thread(target=run, args=(64, coarse_in, fine_out)); coarse.start()
    fine.join(); fine_out.set(); coarse.join()
    print(mpmath.mp.prec)
    for sol in results[200], precise.solve(lambda t, y: y, mesh, [1], r=10, precision=200):
        value = sol(1)[0]
        with mpmath.workprec(200):
            print(abs(value - mpmath.e) < 1e-40)
    """
    assert python(code) == ["53", "True", "True"]
