"""Mass matrices, Jacobians of every form, and the solvers behind them."""

import gc
import threading
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import brusselator_2d
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import gmres, splu
from support import laplacian, laplacian_2d, published, solve, solved, tolerances_off
from threadpoolctl import threadpool_info, threadpool_limits

from vtd_ivp import Scheme, VTDMethod
from vtd_ivp._linalg import choice
from vtd_ivp._linalg.pattern import Pattern
from vtd_ivp._problem.rhs import RightHandSide
from vtd_ivp._problem.sparsity import find_pattern
from vtd_ivp._stats import Stats

pytestmark = pytest.mark.usefixtures("both_paths")

TIGHT = {"rtol": 1e-7, "atol": 1e-9}


def banded(n, lower, upper, seed=0):
    """Return a stable, unsymmetric band matrix whose LU needs row exchanges."""
    rng = np.random.default_rng(seed)
    skew = np.triu(np.tril(rng.standard_normal((n, n)), min(lower, upper)), 1) * 30
    rest = np.triu(np.tril(rng.standard_normal((n, n)), upper), -lower) / (lower + upper + 1)
    return skew - skew.T + rest - np.diag(rng.uniform(2, 3, n))


def packed(matrix, lower, upper, extra=0):
    result = np.zeros((lower + upper + 1 + extra, len(matrix)), matrix.dtype)
    for i, j in zip(*matrix.nonzero(), strict=True):
        result[upper + i - j, j] = matrix[i, j]
    return result


JACOBIANS = {
    "none": lambda j: {},
    "list": lambda j: {"jac": j.tolist()},
    "function": lambda j: {"jac": lambda t, y: np.asfortranarray(j)},
    "csc_matrix": lambda j: {"jac": sparse.csc_matrix(j)},
    "coo function": lambda j: {"jac": lambda t, y: sparse.coo_array(j)},
    "pattern": lambda j: {"jac_sparsity": j != 0},
    "sparse pattern": lambda j: {"jac_sparsity": sparse.dia_array(j)},
    "band": lambda j: {"lband": 2, "uband": 1},
    "vectorized band": lambda j: {"lband": 2, "uband": 1, "vectorized": True},
    "packed": lambda j: {"lband": 2, "uband": 1, "jac": lambda t, y: packed(j, 2, 1)},
    "padded": lambda j: {"lband": 2, "uband": 1, "jac": packed(j, 2, 1, extra=2)},
}
MASSES = {
    "identity": lambda m: (None, np.eye(len(m))),
    "dense": lambda m: (m, m),
    "sparse": lambda m: (sparse.csr_matrix(m), m),
    "diagonal": lambda m: (np.diag(m), np.diag(np.diag(m))),
}


@pytest.mark.parametrize("k, direction, unit", [(0, 1, 1), (3, -1, 1), (2, 1, 1 + 0.01j)])
@pytest.mark.parametrize("mass", MASSES)
@pytest.mark.parametrize("jacobian", JACOBIANS)
@pytest.mark.long
def test_every_form_matches_the_matrix_exponential(jacobian, mass, k, direction, unit):
    n = 12
    matrix = direction * unit * banded(n, 2, 1)
    given, dense = MASSES[mass](2 * np.eye(n) + 0.3 * np.eye(n, k=1) - 0.1 * np.eye(n, k=-2))
    y0, end = unit * np.linspace(1, 2, n), 0.1 * direction
    res = solved(
        lambda t, y: matrix @ y,
        (0, end),
        y0,
        k=k,
        mass=given,
        **JACOBIANS[jacobian](matrix),
        **TIGHT,
    )
    exact = expm(0.7 * end * np.linalg.solve(dense, matrix)) @ y0
    assert_allclose(res.sol(0.7 * end), exact, atol=1e-6)
    # With the right Jacobian, Newton's method never struggles on a linear problem.
    assert res.vtd.stats["newton_failures"] == 0


@pytest.mark.parametrize("r", [0, 2, 7, 8, 12])
@pytest.mark.parametrize(
    "n, width", [(1, 0), (5, 4), (30, 3), (80, 79), (150, 149), (200, 40), (400, 70), (330, 329)]
)
def test_each_storage_solves_a_linear_step_at_once(n, width, r):
    matrix, y0 = banded(n, width, width), np.ones(n)
    res = solved(
        lambda t, y: matrix @ y,
        (0, 2),
        y0,
        r=r,
        jac=sparse.csr_array(matrix),
        fixed_step=2,
        rtol=1e-4,
    )
    values, vectors = np.linalg.eig(2 * matrix)
    exact = vectors @ (Scheme(r).stability_function(values) * np.linalg.solve(vectors, y0))
    assert_allclose(res.y[:, -1], exact.real, atol=1e-9)
    assert res.vtd.stats["newton_iterations"] == 2


def test_a_shuffled_band_is_recognised(both_paths):
    matrix, mode, rate = laplacian(500)
    order = np.random.default_rng(0).permutation(500)
    matrix, mode = matrix[order][:, order], mode[order]
    for options in ({"jac": -matrix}, {"jac_sparsity": matrix}, {}):
        res = solved(lambda t, y: -(matrix @ y), (0, 0.2), mode, **options, **TIGHT)
        assert (
            res.vtd.stats["linear_algebra"] == {"kernel": "sparse", "numpy": "banded"}[both_paths]
        )
        assert_allclose(res.y[:, -1], mode * np.exp(-0.2 * rate), atol=1e-7)


def test_sparsity_is_found_although_the_start_hides_it():
    n, calls = 300, []
    matrix = laplacian(n)[0] / 100

    def fun(t, y):
        calls.append(t)
        u, v = y[:n], y[n:]
        return np.concatenate([1 - matrix @ u - 1e3 * u * v, -1e3 * u * v])

    y0 = np.r_[np.zeros(n), np.ones(n)]
    found = solved(fun, (0, 2), y0, **TIGHT)
    assert len(calls) < found.nfev + n + 10 * found.njev
    pattern = sparse.bmat([[matrix, sparse.eye(n)], [sparse.eye(n), sparse.eye(n)]])
    given = solved(fun, (0, 2), y0, jac_sparsity=pattern, **TIGHT)
    assert found.nfev < 1.1 * given.nfev
    assert tolerances_off(found.y[:, -1], given.y[:, -1], **TIGHT) < 1


@pytest.mark.parametrize("options", [{}, {"k": 2}, {"fixed_step": 0.05, "r": 5}])
@pytest.mark.parametrize("given", [False, True])
def test_entries_that_appear_later(given, options):
    n = 60
    exchange = sparse.csr_array(np.eye(n)[::-1] - np.eye(n))

    def jac(t, y):
        matrix = sparse.csr_array(1e6 * max(t - 1, 0) ** 3 * exchange - sparse.eye(n))
        matrix.eliminate_zeros()
        return matrix

    def fun(t, y):
        return 1e6 * max(t - 1, 0) ** 3 * (y[::-1] - y) - y

    y0 = np.linspace(1, 2, n)
    res = solved(fun, (0, 3), y0, jac=jac if given else None, max_steps=400, **TIGHT, **options)
    assert_allclose(res.y[:, -1], 1.5 * np.exp(-3), rtol=1e-6)


def test_a_pattern_that_keeps_growing_is_given_up():
    n, rng = 60, np.random.default_rng(0)
    opening, linked = rng.uniform(1, 11, (n, n)), rng.random((n, n)) < 4 / n
    opening, linked = np.minimum(opening, opening.T), linked | linked.T

    def fun(t, y):
        pipes = 1e4 * linked * np.maximum(t - opening, 0) ** 3
        return pipes @ y - pipes.sum(axis=1) * y - y / 30 + np.sin(np.arange(n) + t)

    y0 = np.linspace(1, 2, n)
    res = solved(fun, (0, 10), y0, rtol=1e-3, atol=1e-5, max_steps=400)
    # The pipes leave the sum alone.
    forced = np.exp(1j * np.arange(n)).sum() * (np.exp(10j) - np.exp(-1 / 3)) / (1j + 1 / 30)
    assert_allclose(res.y[:, -1].sum(), y0.sum() * np.exp(-1 / 3) + forced.imag, rtol=1e-3)


@pytest.mark.parametrize("n, density", [(40, 0.05), (333, 0.01), (400, 0.03), (5000, 0.001)])
def test_the_search_finds_every_entry_and_hardly_any_more(n, density):
    rng = np.random.default_rng(n)
    rows, columns = rng.integers(n, size=(2, int(density * n * n)))
    # With one full row, as a conservation law gives.
    rows, columns = np.r_[rows, :n, np.zeros(n, int)], np.r_[columns, :n, :n]
    matrix, calls = sparse.csr_array((rng.random(len(rows)), (rows, columns))), []

    def fun(t, y):
        calls.append(t)
        return matrix @ y**2

    rhs = RightHandSide(fun, n, float, False, Stats())
    found = find_pattern(rhs, 0, np.full(n, 1e-4), np.full(n, 2e-4))
    assert found.find(Pattern.of(n, rows, columns).keys) is not None
    assert found.size <= 1.01 * matrix.nnz and len(calls) < 25 * n**0.5


@pytest.mark.parametrize("seed", range(5))
def test_columns_of_a_group_share_no_row(seed):
    matrix = sparse.random(80, 80, 0.05, random_state=seed)
    pattern = Pattern.of(80, matrix.row, matrix.col)
    membership = np.eye(pattern.group_count)[pattern.groups]
    assert ((matrix != 0) @ membership).max() == 1 and pattern.group_count < 25


@pytest.mark.parametrize("k", [0, 2])
@pytest.mark.parametrize("solver, name", [("direct", "sparse"), ("krylov", "krylov")])
def test_a_large_sparse_mass_is_never_dense(solver, name, k):
    matrix, mode, rate = laplacian_2d(70)
    mass = sparse.eye(4900) - matrix / (20 * 71**2)
    tracemalloc.start()
    try:
        res = solved(
            lambda t, y: -(matrix @ y),
            (0, 0.1),
            mode,
            k=k,
            mass=mass,
            jac_sparsity=matrix,
            linear_solver=solver,
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4900**2 * 8 / 6 and res.vtd.stats["linear_algebra"] == name
    assert_allclose(res.y[:, -1], mode * np.exp(-0.1 * rate / (1 - rate / (20 * 71**2))), atol=1e-4)


@pytest.mark.long
def test_workers_change_nothing_and_leave_nothing(monkeypatch):
    monkeypatch.setattr(choice, "MOST_ENTRIES", 0)  # or the kernel would need no threads
    problem, threads = brusselator_2d(32), threading.active_count()
    with threadpool_limits(2):
        blas_threads = threadpool_info()
        runs = [
            published(problem, 1e-5, workers=workers, r=5, linear_solver="direct")
            for workers in (1, 2, 5, None)
        ]
        assert blas_threads == threadpool_info()
    assert runs[0].vtd.stats["linear_algebra"] == "sparse"
    for res in runs[1:]:
        assert_array_equal(res.y, runs[0].y)
    # Costly factors are kept for several steps.
    assert runs[0].nlu / 3 < len(runs[0].t) / 2
    for thread in threading.enumerate():
        if thread.name.startswith("vtd_ivp"):
            thread.join(5)
    assert threading.active_count() <= threads


def test_factors_are_dropped_in_the_thread_that_made_them():
    matrix, mode, _ = laplacian(50)
    made, dropped = [], []

    class Factor:
        def __init__(self, shifted):
            self.lu, self.home = splu(shifted), threading.get_ident()
            made.append(self.home)

        def __call__(self, b):
            return self.lu.solve(b)

        def __del__(self):
            dropped.append(self.home == threading.get_ident())

    gc.disable()
    try:
        solved(
            lambda t, y: -(matrix @ y), (0, 1), mode, jac=-matrix, linear_solver=Factor, workers=2
        )
        for thread in threading.enumerate():
            if thread.name.startswith("vtd_ivp"):
                thread.join(5)
    finally:
        gc.enable()
    assert len(set(made)) == 2 and dropped == [True] * len(made)


def direct(matrix):
    return splu(matrix).solve


@pytest.mark.parametrize("options", [{}, {"k": 2}, {"fixed_step": 0.01, "r": 4}])
def test_an_iterative_solver(options):
    matrix, mode, rate = laplacian_2d(6)
    res = solved(
        lambda t, y: -2 * (matrix @ y), (0, 0.1), 1e-12 * mode, jac=-2 * matrix,
        mass=np.full(36, 2),
        linear_solver=lambda a: lambda b: gmres(a, b, atol=1e-5), rtol=1e-8, atol=0, **options,
    )  # fmt: skip
    assert_allclose(res.y[:, -1], 1e-12 * mode * np.exp(-0.1 * rate), rtol=1e-7)
    assert res.vtd.stats["linear_algebra"] == "custom"


def refuse(b):
    raise np.linalg.LinAlgError("no convergence")


@pytest.mark.parametrize(
    "broken", [refuse, lambda b: 0 * b, lambda b: np.nan * b, lambda b: 1e-9 * b, lambda b: (b, 20)]
)
def test_a_solver_that_fails_costs_a_retry(broken):
    matrix, mode, rate = laplacian(20)
    limit = 30.0

    def solver(shifted):
        return broken if -shifted[0, 1].real > limit else direct(shifted)

    options = {"jac": -matrix, "linear_solver": solver}
    res = solved(lambda t, y: -(matrix @ y), (0, 1), mode, **options)
    assert res.vtd.stats["newton_failures"] > 0
    assert_allclose(res.y[:, -1], mode * np.exp(-rate), atol=1e-6)
    limit = -1.0
    res = solve(lambda t, y: -(matrix @ y), (1, 2), mode, **options)
    assert res.status == -1 and "`linear_solver`" in res.message


@pytest.mark.parametrize("solver", [lambda a: None, lambda a: lambda b: b[1:]])
def test_a_solver_of_the_wrong_form(solver):
    with pytest.raises(ValueError, match="`linear_solver`"):
        solve(lambda t, y: -y, (0, 1), [1.0, 2.0], linear_solver=solver)


def test_memory_does_not_grow_with_the_steps():
    solver = VTDMethod(lambda t, y: np.cos(t) - y**3, 0, np.ones(30), 1e9, max_step=0.05, r=4)
    tracemalloc.start()
    try:
        sizes = []
        for _ in range(2):
            for _ in range(300):
                solver.step()
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 300 * 30
