"""Krylov solves, against exact solutions."""

import tracemalloc

import numpy as np
import pytest
from problems import PROBLEMS
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu
from support import end_error, laplacian, laplacian_2d, published, solve, solved, tolerances_off

from vtd_ivp import AffineRHS, Model
from vtd_ivp._linalg import choice, layout

pytestmark = pytest.mark.usefixtures("both_paths")
TOLERANCES = {"rtol": 1e-6, "atol": 1e-8}
TIMES = np.linspace(0, 1, 14)


def grid(points, dimensions, consistent=False, drift=0.0):
    """Return J and M for convection and diffusion, by central differences or finite elements."""
    shape = points, points
    line = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape) * (points + 1) ** 2
    line = line + drift * (points + 1) * sparse.diags([0.5, -0.5], [-1, 1], shape)
    weights = sparse.diags([1 / 6, 2 / 3, 1 / 6] if consistent else [0, 1.0, 0], [-1, 0, 1], shape)
    jacobian, mass = line, weights
    for _ in range(dimensions - 1):
        jacobian = sparse.kron(jacobian, weights, "csr") + sparse.kron(mass, line, "csr")
        mass = sparse.kron(mass, weights, "csr")
    mass.eliminate_zeros()
    jacobian.eliminate_zeros()
    return jacobian, mass


def forced(matrix, mass=None, sizes=1.0, cubic=0.0):
    """Return `fun` and `jac` of a problem, and its solution, which is rough in space."""
    n = matrix.shape[0]
    first, second = np.random.default_rng(1).uniform(1, 2, (2, n)) * sizes

    def exact(t):
        return np.multiply.outer(first, np.cos(3 * t)) + np.multiply.outer(second, 2 + t**2)

    def fun(t, y):
        u, slope = exact(t), -3 * first * np.sin(3 * t) + 2 * t * second
        return matrix @ (y - u) - cubic * (y**3 - u**3) + (slope if mass is None else mass @ slope)

    return fun, lambda t, y: matrix - sparse.diags(3 * cubic * y**2), exact


def check(fun, exact, **options):
    options = TOLERANCES | options
    res = solved(fun, (0, 1), exact(0.0), **options)
    assert tolerances_off(res.sol(TIMES), exact(TIMES), options["rtol"], options["atol"]) < 1
    return res.vtd.stats


def factorizing(matrix, mass=None, calls=None):
    def preconditioner(t, y, gamma):
        assert type(gamma) is not complex and y.dtype == float
        calls is None or calls.append(gamma)
        inertia = sparse.identity(len(y)) if mass is None else mass
        return splu(sparse.csc_matrix(inertia - gamma * matrix)).solve

    return preconditioner


class TestChoice:
    @pytest.mark.parametrize("consistent", [False, True])
    @pytest.mark.parametrize("drift", [0.0, 100.0])
    def test_a_cube_is_never_factorised(self, consistent, drift, both_paths, monkeypatch):
        drift *= 1 if both_paths == "kernel" else 0.1  # GMRES has only the diagonal to help it
        monkeypatch.setattr(layout, "splu", None)
        monkeypatch.setattr(choice, "minimum_degree", None)
        matrix, mass = grid(19, 3, consistent, drift)
        mass = mass if consistent else None
        fun, jac, exact = forced(matrix, mass, cubic=1.0)
        stats = check(fun, exact, jac=jac, mass=mass, rtol=1e-4)
        assert stats["linear_algebra"] == "krylov" and stats["linear_iterations"] > 0

    def test_it_turns_to_factors_when_iterations_cost_more(self, both_paths):
        matrix, _ = grid(80, 2, drift=1e3) if both_paths == "kernel" else grid(19, 3, drift=1e3)
        fun, jac, exact = forced(matrix)
        stats = check(fun, exact, jac=jac, rtol=1e-4)
        assert stats["linear_algebra"] == "sparse" and stats["linear_iterations"] > 0

    def test_a_constant_jacobian_in_two_dimensions_is_factorised(self):
        matrix, _ = grid(80, 2)
        fun, _, exact = forced(matrix)
        assert check(fun, exact, jac=matrix, rtol=1e-2)["linear_iterations"] == 0

    @pytest.mark.parametrize("options", [{"linear_solver": "direct"}, {"fixed_step": 0.125}])
    def test_factors_on_request_and_on_a_mesh(self, options):
        matrix, _ = grid(12, 3)
        fun, _, exact = forced(matrix)
        stats = check(fun, exact, jac=matrix, **options)
        assert stats["linear_algebra"] == "sparse" and stats["linear_iterations"] == 0

    def test_a_wave_in_two_dimensions_is_factorised(self, both_paths):
        matrix, _ = grid(32, 2)
        matrix = sparse.bmat([[None, sparse.identity(1024)], [matrix / 100, None]], "csr")
        fun, _, exact = forced(matrix)
        stats = check(fun, exact, jac=matrix, rtol=1e-3)
        assert stats["linear_iterations"] == 0 or both_paths == "numpy"

    def test_a_hub_does_not_hide_that_factors_are_cheap(self):
        matrix = sparse.lil_matrix(-laplacian(3000)[0])
        matrix[0, 1:], matrix[1:, 0] = -1.0, 1.0
        fun, _, exact = forced(matrix.tocsr())
        assert check(fun, exact, jac=matrix)["linear_iterations"] == 0


class TestForms:
    @pytest.mark.parametrize("jac_form", ["none", "matrix", "pattern", "operator", "function"])
    @pytest.mark.parametrize("mass_form", ["none", "matrix", "operator"])
    @pytest.mark.parametrize("preconditioned", [False, True])
    def test_all_combinations(self, jac_form, mass_form, preconditioned):
        matrix, mass = grid(9, 2, mass_form != "none", 10.0)
        mass = None if mass_form == "none" else mass
        fun, jac, exact = forced(matrix, mass, cubic=float(jac_form != "operator"))
        options = {
            "none": {},
            "matrix": {"jac": jac},
            "pattern": {"jac_sparsity": matrix},
            "operator": {"jac": aslinearoperator(matrix)},
            "function": {"jac": lambda t, y: aslinearoperator(jac(t, y))},
        }[jac_form]
        options["mass"] = aslinearoperator(mass) if mass_form == "operator" else mass
        if preconditioned:
            options["preconditioner"] = factorizing(matrix, mass)
        elif mass_form != "operator" and jac_form not in ("operator", "function"):
            options["linear_solver"] = "krylov"
        stats = check(fun, exact, **options)
        assert stats["linear_algebra"] == "krylov" and stats["steps"] < 30

    def test_differences_store_no_matrix_and_search_no_pattern(self):
        n, calls = 20_000, []

        def fun(t, y):
            calls.append(t)
            return -y - 50 * (y - y.mean())  # no entry of its Jacobian is zero

        y0 = np.linspace(0, 2, n)
        tracemalloc.start()
        res = solved(fun, (0, 1), y0, linear_solver="krylov", dense_output=False, t_eval=[1])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert np.allclose(res.y, np.exp(-1), rtol=1e-3)
        assert peak < 400 * 8 * n and res.nfev == len(calls) < 1000

    @pytest.mark.parametrize(
        "options",
        [{"k": 1}, {"k": 2}, {"k": 4, "r": 5}, {"r": 10}, {"fixed_step": 0.125}, {"jit": True},
         {"nonnegative": True}, {"tstops": [0.5]}, {"quadrature": 6}],
    )  # fmt: skip
    @pytest.mark.parametrize("matrix_free", [False, True])
    def test_other_options(self, options, matrix_free):
        matrix, mass = grid(5, 2, True)
        fun, jac, exact = forced(matrix / 10, mass, cubic=0.1)
        jac = None if matrix_free else jac
        check(fun, exact, jac=jac, mass=mass, linear_solver="krylov", **options)

    def test_a_fixed_mesh_is_solved_to_rounding(self):
        matrix, mode, rate = laplacian_2d(8)
        options = {"fixed_step": 0.01, "r": 6, "linear_solver": "krylov"}
        res = solved(AffineRHS(matrix), (0, 0.1), mode, **options)
        assert np.allclose(res.y[:, -1], np.exp(-0.1 * rate) * mode, rtol=1e-12, atol=0)

    @pytest.mark.parametrize("form", ["none", "matrix", "operator", "preconditioner"])
    def test_complex(self, form):
        matrix, mode, rate = laplacian_2d(7)
        matrix = -(0.1 + 1j) * matrix
        options = {
            "none": {},
            "matrix": {"jac": matrix},
            "operator": {"jac": aslinearoperator(matrix)},
            "preconditioner": {
                "preconditioner": lambda t, y, g: splu((sparse.eye(49) - g * matrix).tocsc()).solve
            },
        }[form]
        check(
            lambda t, y: matrix @ y,
            lambda t: np.multiply.outer(mode, np.exp(-(0.1 + 1j) * rate * t)),
            linear_solver="krylov",
            **options,
        )

    @pytest.mark.parametrize("form", ["none", "matrix", "operators"])
    @pytest.mark.long
    def test_algebraic_equations_from_an_inconsistent_start(self, form):
        matrix, _ = grid(10, 2)
        mass = sparse.diags((np.arange(100) >= 40).astype(float))
        fun, _, exact = forced(matrix, mass)
        options = {
            "none": {"mass": mass},
            "matrix": {"mass": mass, "jac": matrix},
            "operators": {"mass": aslinearoperator(mass), "jac": aslinearoperator(matrix)},
        }[form]
        y0 = exact(0.0) * mass.diagonal()
        with pytest.warns(UserWarning, match="inconsistent"):
            res = solved(fun, (0, 1), y0, linear_solver="krylov", **TOLERANCES, **options)
        assert tolerances_off(res.sol(TIMES), exact(TIMES), **TOLERANCES) < 1

    def test_backwards_with_args(self):
        operator = aslinearoperator(np.diag([1.0, 1e4]))
        res = solved(lambda t, y, c: operator @ y * c, (0, -1), [1, 1], args=(1,), jac=operator)
        assert np.allclose(res.y[:, -1], [np.exp(-1), 0], atol=1e-4)

    @pytest.mark.filterwarnings("ignore:invalid value encountered in sqrt")
    @pytest.mark.parametrize("name", ["hires", "vdpol", "pollu", "chemakzo"])
    @pytest.mark.parametrize("matrix_free", [False, True])
    @pytest.mark.long
    def test_published_problems(self, name, matrix_free):
        problem = PROBLEMS[name]
        options = {"jac": None} if matrix_free else {}
        res = published(problem, 1e-5, linear_solver="krylov", **options)
        assert end_error(problem, res, 1e-5) < 3

    def test_an_unstable_equilibrium_is_left(self):
        matrix, mode, rate = laplacian(30)

        def fun(t, y):
            return (rate + 1) * y - matrix @ y - y**3

        res = solved(fun, (0, 100), 1e-12 * mode, linear_solver="krylov")
        assert 1.1 < res.y[:, -1].max() < 1.2  # near sqrt(4 / 3)

    def test_model(self):
        matrix, mode, rate = laplacian(20)
        model = Model(lambda t, y, p: -p[0] * (matrix @ y), linear_solver="krylov", **TOLERANCES)
        res = model.solve((0, 1), mode, [0.1], t_eval=[1])
        assert np.allclose(res.y[:, 0], np.exp(-0.1 * rate) * mode, rtol=1e-6)
        with pytest.raises(ValueError, match="Krylov"):
            model.solve((0, 1), mode, [0.1], sensitivities="p")


class TestPreconditioner:
    def test_one_serves_all_shifts_for_many_steps(self):
        matrix, _ = grid(30, 2)
        fun, jac, exact = forced(matrix, cubic=1.0)
        calls = []
        preconditioner = factorizing(matrix, calls=calls)
        stats = check(fun, exact, jac=jac, preconditioner=preconditioner, max_step=0.02, r=4)
        assert stats["steps"] >= 50 and 0 < len(calls) <= 6
        assert stats["linear_iterations"] <= 10 * stats["newton_iterations"]

    def test_it_is_rebuilt_when_the_problem_has_changed(self):
        matrix, _ = grid(20, 2)
        fun, _, exact = forced(matrix)
        times = []

        def factor(t):
            return 1e-3 * 1e4**t

        def changing(t, y):
            return fun(t, y) + (factor(t) - 1) * (matrix @ (y - exact(t)))

        def preconditioner(t, y, gamma):
            times.append(t)
            return factorizing(factor(t) * matrix)(t, y, gamma)

        stats = check(changing, exact, preconditioner=preconditioner, max_step=0.02, r=3)
        assert sum(t > 0.3 for t in times) in range(1, 10)
        assert stats["linear_iterations"] <= 12 * stats["newton_iterations"]

    @pytest.mark.parametrize("failure", ["building", "applying", "nan"])
    def test_a_failure_costs_a_retry(self, failure):
        matrix, _ = grid(8, 2)
        fun, _, exact = forced(matrix)
        calls = []

        def fail(b=None):
            if failure == "nan":
                return b * np.nan
            raise np.linalg.LinAlgError

        def preconditioner(t, y, gamma):
            calls.append(t)
            if len(calls) == 2:
                return fail() if failure == "building" else fail
            return factorizing(matrix)(t, y, gamma)

        stats = check(fun, exact, preconditioner=preconditioner, first_step=1e-3)
        assert len(calls) > 2 and stats["newton_failures"] >= 1

    def test_one_that_never_works_ends_the_run(self):
        res = solve(lambda t, y: -y, (0, 1), [1, 2], preconditioner=lambda *_: np.zeros_like)
        assert res.status == -1 and "`preconditioner`" in res.message


POOR = {
    "tiny": lambda b: 1e-12 * b,
    "blind": lambda b: b * np.where(np.arange(len(b)) % 2, 1e-9, 1),
    "uneven": lambda b: b * 10 ** np.linspace(-3, 3, len(b)),
    "projecting": lambda b: b - b.mean(),
}


@pytest.mark.parametrize("poor", [None, *POOR])
@pytest.mark.parametrize(("n", "form"), [(25, "none"), (25, "operator"), (70, "matrix")])
@pytest.mark.long
def test_ill_conditioned_and_badly_scaled_is_right_as_far_as_it_gets(poor, n, form, both_paths):
    if both_paths == "numpy" and n > 30 and poor:
        pytest.skip("the same GMRES serves both engines")
    rng = np.random.default_rng(n)
    basis, rates = np.linalg.qr(rng.standard_normal((n, n)))[0], np.logspace(0, 7, n)
    columns, rows = 10 ** rng.uniform(-6, 6, (2, n))
    matrix = -(rows[:, None] * basis * rates) @ basis.T / columns
    jac = {"none": None, "matrix": sparse.csr_array(matrix), "operator": aslinearoperator(matrix)}
    amounts = rng.standard_normal(n) / rates
    crawls = poor not in (None, "tiny") or n > 30
    res = solve(
        lambda t, y: matrix @ y, (0, 1), columns * (basis @ amounts), mass=rows / columns,
        jac=jac[form], linear_solver="krylov", rtol=1e-4, atol=1e-6 * columns,
        max_steps=12 if crawls else 30,
        preconditioner=poor and (lambda *_: lambda b: columns * POOR[poor](b / rows)),
    )  # fmt: skip
    exact = basis @ (amounts[:, None] * np.exp(-np.outer(rates, res.t)))
    assert len(res.t) > 5 or "`preconditioner`" in res.message
    assert res.success or crawls
    assert tolerances_off(res.y / columns[:, None], exact, 1e-4, 1e-6) < 1


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_an_elliptic_constraint_as_an_operator(tol):
    matrix, mode, rate = laplacian_2d(8)
    one, exact = sparse.identity(64), np.r_[mode, mode]
    jac = sparse.bmat([[-one, one], [rate * one, -matrix]], format="csr")
    res = solved(
        lambda t, y: jac @ y + np.r_[np.cos(t) * mode, 0 * mode], (0, 3), 0 * exact,
        mass=np.repeat([1, 0], 64), jac=aslinearoperator(jac), rtol=tol, atol=tol,
    )  # fmt: skip
    assert tolerances_off(res.y, np.outer(exact, np.sin(res.t)), tol, tol) < 1
    assert res.nfev < 130


def test_a_constraint_whose_residual_understates_the_error():
    matrix, mode, rate = laplacian(50)
    one = sparse.identity(50)
    jac = sparse.bmat([[-one, one], [rate * one, -matrix]], format="csr")
    mass, shape = np.repeat([1, 0], 50), np.tile(mode + np.random.default_rng(0).random(50) / 10, 2)
    res = solved(
        lambda t, y: jac @ (y - shape * np.sin(t)) + mass * shape * np.cos(t), (0, 3), 0 * shape,
        mass=mass, jac=aslinearoperator(jac), rtol=1e-3, atol=1e-3,
    )  # fmt: skip
    assert tolerances_off(res.y, np.outer(shape, np.sin(res.t)), 1e-3, 1e-3) < 1
    assert res.nfev < 90


def test_a_constraint_that_needs_a_preconditioner_says_so():
    matrix, mass = laplacian(300)[0], np.r_[1, np.zeros(299)]
    with pytest.raises(ValueError, match="`preconditioner`"):
        solve(
            lambda t, y: t - matrix @ y, (0, 1), 0 * mass, mass=mass, jac=aslinearoperator(-matrix)
        )


def test_a_matrix_that_is_far_from_normal():
    n = 60
    matrix = sparse.diags([np.linspace(-1, -1e3, n), np.full(n - 1, 300.0)], [0, 1], format="csr")
    res = solved(lambda t, y: matrix @ y, (0, 1), np.ones(n), jac=matrix, linear_solver="krylov")
    assert tolerances_off(res.y[:, -1], expm(matrix.toarray()).sum(axis=1), 1e-3, 1e-6) < 3


OPERATOR = aslinearoperator(-np.eye(2))


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"preconditioner": 3}, "`preconditioner`"),
        ({"preconditioner": OPERATOR}, "`preconditioner`"),
        ({"preconditioner": lambda t, y, gamma: None}, "`preconditioner`"),
        ({"preconditioner": lambda t, y, gamma: lambda b: b[:1]}, "`preconditioner`"),
        ({"preconditioner": lambda t, y, gamma: lambda b: 1j * b}, "`preconditioner`"),
        ({"preconditioner": lambda t, y, gamma: abs, "linear_solver": "direct"}, "`linear_solver`"),
        ({"jac": OPERATOR, "linear_solver": splu}, "`linear_solver`"),
        ({"jac": lambda t, y: OPERATOR, "linear_solver": "direct"}, "`linear_solver`"),
        ({"jac": aslinearoperator(np.eye(3))}, "`jac`"),
        ({"mass": aslinearoperator(np.eye(3))}, "`mass`"),
        ({"mass": lambda t, y: OPERATOR}, "`mass`"),
        ({"mass": LinearOperator((2, 2), lambda v: v * np.nan)}, "`mass`"),
        ({"comm": "world"}, "`comm`"),
    ],
)
def test_bad_options(options, named):
    with pytest.raises(ValueError, match=named):
        solve(lambda t, y: -y, (0, 1), [1.0, 2.0], **options)
