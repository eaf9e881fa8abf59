"""Sparse factors with diagonal pivots, the way back to pivoting, and transposed solves."""

import tracemalloc

import numpy as np
import pytest
import reactions
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import splu
from support import laplacian, laplacian_2d, solved

from vtd_ivp import HAS_KERNEL, Model, _compiled
from vtd_ivp._linalg import choice
from vtd_ivp._linalg.pattern import Pattern
from vtd_ivp._setup.settings import read_settings
from vtd_ivp._setup.setup import Setup
from vtd_ivp._stats import Stats

compiled = pytest.mark.skipif(not HAS_KERNEL, reason="the kernel is not in use")


@compiled
@pytest.mark.parametrize("n, density", [(1, 1), (70, 0.02), (70, 0.1), (200, 0.012)])
def test_the_fill_is_that_of_an_elimination_on_truth_values(n, density):
    rng = np.random.default_rng(n)
    filled, order = (rng.random((n, n)) < density) | np.eye(n, dtype=bool), rng.permutation(n)
    fill = _compiled.kernel.Fill([Pattern.of(n, *filled.nonzero())], order, np.inf)
    filled, operations = filled[order][:, order], 0
    for k in range(n):
        touched = np.outer(filled[k + 1 :, k], filled[k, k + 1 :])
        filled[k + 1 :, k + 1 :] |= touched
        operations += touched.sum()
    assert (fill.entries, fill.operations) == (filled.sum(), operations)


def uneven(matrix):
    """Return the matrix with its entries changed at random, so that it is not symmetric."""
    matrix = sparse.csr_matrix(matrix, copy=True)
    matrix.data *= np.random.default_rng(0).uniform(0.5, 1.5, matrix.nnz)
    return matrix


def grid():
    matrix = laplacian_2d(12)[0]
    return uneven(sparse.identity(144) - matrix / 5000), uneven(-matrix)


def saddle(stored=0):
    """Each constraint takes the differences within a square of four unknowns."""
    (mass, jacobian), step = grid(), sparse.diags([1.0, -1.0], [0, 1], (11, 12)).tocsr()[::2]
    rows = uneven(sparse.kron(step, step))
    zeros = sparse.csr_matrix((np.zeros(stored), (np.arange(stored),) * 2), (36, 36))
    return sparse.block_diag([mass, zeros]), sparse.bmat([[jacobian, rows.T], [rows, zeros]])


def symmetric(walls=0, flaw=0.0):
    """Two fields on a grid, with so many Dirichlet rows and one entry that is slightly off."""
    mass, jacobian = (sparse.kron(m + m.T, [[2, 1], [1, 3]], "csr") for m in grid())
    jacobian[100, 101] *= 1 + flaw
    wall = sparse.diags(np.arange(288) % 7 < walls, dtype=float)
    inside = sparse.identity(288) - wall
    return inside @ mass, inside @ jacobian - 3 * wall


def tiny_pivots(cells=12, size=1e-13):
    """Each unknown of a grid has two algebraic ones, whose block has next to no diagonal."""
    matrix, unit = uneven(-laplacian_2d(cells)[0]), sparse.identity(cells**2)
    blocks = [[matrix, unit, None], [None, size * unit, unit], [unit, unit, size * unit]]
    return sparse.block_diag([unit, 0 * unit, 0 * unit]), sparse.bmat(blocks)


def skew(n, width):
    """A band whose LU needs row exchanges."""
    upper = np.tril(np.triu(np.random.default_rng(0).standard_normal((n, n)), 1), width) * 300
    return np.diag(np.geomspace(1, 30, n)), sparse.csr_matrix(upper - 0.7 * upper.T - np.eye(n))


MATRICES = {
    "dense": lambda: skew(9, 8),
    "dense by LAPACK": lambda: skew(120, 119),
    "band": lambda: skew(60, 2),
    "band by LAPACK": lambda: skew(230, 66),
    "grid": grid,
    "identity": lambda: (None, grid()[1]),
    "symmetric": symmetric,
    "symmetric with Dirichlet rows": lambda: symmetric(2),
    "nearly symmetric": lambda: symmetric(flaw=1e-6),
    "saddle": saddle,
    "saddle with stored zeros": lambda: saddle(36),
    "tiny pivots": tiny_pivots,
    "no diagonal": lambda: tiny_pivots(size=0.0),
    "tiny pivots by SuperLU": lambda: tiny_pivots(30),
    "custom": grid,
}


@pytest.mark.parametrize("r", [2, 8])
@pytest.mark.parametrize("name", MATRICES)
def test_solves_and_transposed_solves_leave_no_residual(name, r, both_paths):
    mass, jacobian = MATRICES[name]()
    n, h = jacobian.shape[0], 0.1
    options = {"mass": mass, "jac": jacobian, "r": r, "linear_solver": "direct"}
    if name == "custom":
        options["linear_solver"] = lambda matrix: splu(matrix).solve
    if "saddle" in name:
        options["var_index"] = np.repeat([1, 2], [144, 36])
    settings, y0 = read_settings(n, False, False, **options), np.zeros(n)
    setup = Setup(settings, lambda t, y: jacobian @ y, settings.jac, 0.0, y0, 1.0, Stats())
    stepper = setup.start(0.0, y0, 1.0).stepper
    stepper.polynomial.predict(0.0, h)
    assert stepper.corrector.factor()
    static = isinstance(stepper.layout, choice.StaticLayout)
    assert static == (
        both_paths == "kernel" and name.split()[0] not in ("dense", "band", "custom", "no")
    )
    if static:
        assert ("pivoting" in vars(stepper.layout)) == ("pivots" in name)
    mass, b = sparse.identity(n) if mass is None else mass, np.cos(np.arange((r + 1) * n) ** 2.0)
    for transposed, (m, j) in enumerate([(mass, jacobian), (mass.T, jacobian.T)]):
        x = stepper.corrector.solve(b.reshape(r + 1, n), bool(transposed)).ravel()
        slopes = sparse.csr_array(stepper.table.slopes)
        whole = sparse.kron(slopes, m) - h * sparse.kron(sparse.identity(r + 1), j)
        assert abs(whole @ x - b).max() < 1e-10 * (abs(whole) @ abs(x)).max()


@compiled
@pytest.mark.parametrize("make", [grid, saddle, tiny_pivots])
def test_a_single_real_matrix(make):
    matrices = [sparse.csr_matrix(matrix).sorted_indices() for matrix in make()]
    n = matrices[0].shape[0]
    layout = choice.choose_layout([Pattern.of(n, m.tocoo().row, m.tocoo().col) for m in matrices])
    b = np.cos(np.arange(n))
    x = layout.solver((2.0, -0.1), [matrix.data for matrix in matrices])(b)
    assert_allclose(x, np.linalg.solve((2 * matrices[0] - 0.1 * matrices[1]).toarray(), b), 1e-9)
    assert ("pivoting" in vars(layout)) == (make is tiny_pivots)


@compiled
def test_hubs_and_shuffled_bands_make_no_fill():
    n = 3000
    matrix = sparse.lil_matrix(laplacian(n)[0])
    matrix[7, :], matrix[:, 7] = 1.0, 1.0
    order, matrix = np.random.default_rng(0).permutation(n), matrix.tocoo()
    pattern = Pattern.of(n, order[matrix.row], order[matrix.col])
    assert choice.choose_layout([Pattern.identity(n), pattern]).work()[1] < 1.01 * matrix.nnz


@compiled
def test_dirichlet_rows_come_first_and_make_no_fill():
    def entries(*matrices):
        patterns = [Pattern.of(m.shape[0], *m.nonzero()) for m in matrices]
        return choice.choose_layout(patterns).work()[1]

    mass, jacobian = symmetric(2)
    inside = mass.diagonal() != 0
    border = jacobian[:, ~inside].count_nonzero()
    assert entries(mass, jacobian) <= border + 1.05 * entries(jacobian[inside][:, inside])


def solve_network(model, network, p=None, **options):
    options = {"t_eval": reactions.TIMES, "rtol": 1e-6, "atol": 1e-10, **options}
    res = model.solve(
        reactions.TIMES[[0, -1]], network.y0, network.p if p is None else p, **options
    )
    assert res.success, res.message
    return res


@pytest.mark.parametrize("name, size", [("cascade", 42), ("sites", 5), ("polymers", 60)])
def test_networks_on_both_engines(name, size, both_paths):
    network = reactions.NETWORKS[name](size)
    res = solve_network(Model(network.fun), network, rtol=1e-4, atol=1e-8)
    assert reactions.error(res.y, network.reference(1e-6)) < 1e-4
    assert res.stats["linear_algebra"] == "sparse" or both_paths == "numpy"


@compiled
def test_the_factors_serve_sensitivities():
    network = reactions.sites(5)
    res = solve_network(Model(network.fun), network, sensitivities="p", wrt=[3])
    ends, step = [], 1e-2 * network.p[3]
    for move in (step, -2 * step):
        network.p[3] += move
        ends.append(network.reference(1e-7))
    assert res.stats["linear_algebra"] == "sparse"
    expected = (ends[0] - ends[1]) / (2 * step)
    assert_allclose(res.dy_dp[:, 0], expected, atol=1e-3 * abs(expected).max())


@compiled
def test_a_model_is_ordered_once_and_remembers_no_pivots(monkeypatch):
    n, analyses, analyse = 30, [], choice._analyse
    monkeypatch.setattr(choice, "_analyse", lambda *args: analyses.append(args) or analyse(*args))

    def fun(t, y, p):
        u, v, w = y.reshape(3, n)
        return np.concatenate([v + np.roll(u, 1) - u, p[0] * v + w, u + v + p[0] * w])

    mass, y0 = np.repeat([1.0, 0, 0], n), np.repeat([1.0, -1, 0], n)
    model = Model(fun, mass=mass, rtol=1e-8, atol=1e-8)
    runs = []
    for size in (0.5, 1e-14, 0.5):
        start = y0 * np.repeat([1, 1 / (1 - size**2), 0], n)
        start[2 * n :] = -size * start[n : 2 * n]
        runs.append(model.solve((0, 1), start, [size]).y[:, -1])
        assert_allclose(runs[-1], start * np.exp(-1 / (1 - size**2)), atol=1e-8)
    assert_array_equal(runs[0], runs[2])
    assert len(analyses) == 1


@compiled
def test_five_thousand_species_take_memory_by_their_fill():
    network = reactions.polymers(5000)
    model = Model(network.fun)
    solve_network(model, network, rtol=1e-3)
    tracemalloc.start()
    try:
        res = solve_network(model, network, rtol=1e-3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert res.stats["jit"] and res.stats["linear_algebra"] == "sparse" and peak < 5000**2
    assert_allclose(np.arange(1, 5001) @ res.y, 1, rtol=1e-11)  # the monomers in all chains
    # Hardly any chain has got long yet, so a short network must agree.
    short = reactions.polymers(300)
    assert reactions.error(res.y[:300], short.reference(1e-6)) < 1e-3


@pytest.mark.parametrize("unit", [1, 1 + 0.5j])
def test_both_engines_agree_on_a_grid(unit, monkeypatch):
    matrix, mode, rate = laplacian_2d(15)
    options = {"jac": -unit * matrix, "fixed_step": 0.01, "r": 5}
    ends = []
    for kernel in (_compiled.kernel, None):
        monkeypatch.setattr(_compiled, "kernel", kernel)
        ends.append(solved(lambda t, y: -unit * (matrix @ y), (0, 0.1), unit * mode, **options).y)
    assert_allclose(ends[0], ends[1], atol=1e-13)
    assert_allclose(ends[0][:, -1], unit * mode * np.exp(-0.1 * unit * rate), atol=1e-12)
