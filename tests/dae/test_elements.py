"""Systems from finite elements: conserved energies, Dirichlet rows and floating levels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from support import laplacian, laplacian_2d, solve, solved

pytestmark = pytest.mark.usefixtures("both_paths")


def elements(points, dimensions):
    """Return M and K of multilinear elements on the unit cube, and the nodes' coordinates."""
    difference = sparse.diags([-1.0, 1.0], [0, 1], (points - 1, points))
    line = difference.T @ difference * (points - 1)
    weights = (
        abs(difference).T @ abs(difference) + sparse.diags(line.diagonal()) / (points - 1)
    ) / 6
    mass, stiffness = weights / (points - 1), line
    for _ in range(dimensions - 1):
        stiffness = sparse.kron(stiffness, weights / (points - 1), "csr") + sparse.kron(mass, line)
        mass = sparse.kron(mass, weights / (points - 1), "csr")
    return mass, stiffness.tocsr(), np.indices([points] * dimensions).reshape(dimensions, -1)


def drift(stiffness, mass, end, form, **options):
    """Return how far the energy of a wave moves, over its value."""
    n = stiffness.shape[0]
    matrix = sparse.bmat([[None, sparse.identity(n)], [-stiffness, None]], "csr")
    energy = sparse.block_diag([stiffness, sparse.identity(n) if mass is None else mass])
    if mass is not None:
        options["mass"] = sparse.block_diag([sparse.identity(n), mass])
    y0 = np.r_[np.sin(np.linspace(0, np.pi, n)) ** 2, np.zeros(n)]
    jac = {
        "matrix": matrix,
        "function": lambda t, y: matrix,
        "dense": lambda t, y: matrix.toarray(),
    }
    y = solved(lambda t, y: matrix @ y, (0, end), y0, jac=jac[form], **options).y
    energies = (y * (energy @ y)).sum(axis=0)
    return abs(energies / energies[0] - 1).max()


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("form", ["matrix", "function"])
def test_an_odd_k_conserves_where_an_even_one_would_iterate(form, k):
    mass, stiffness, _ = elements(9, 3)
    assert drift(stiffness, mass, 0.3, form, k=k) < 1e-11


def test_an_odd_k_conserves_at_a_high_degree():
    assert drift(laplacian(30)[0], None, 2, "matrix", k=1, r=12) < 1e-13


@pytest.mark.parametrize("form", ["function", "dense"])
def test_an_odd_k_conserves_where_no_jacobian_would_be_needed(form):
    full = np.cos(np.outer(*2 * [np.arange(100)]))
    assert drift(sparse.csr_matrix(full @ full / 50), None, 100, form, k=1, tstops=[1.0]) < 1e-11


@pytest.mark.parametrize("k", [1, 3])
def test_derivatives_are_inherited_across_any_change_of_degree(k, both_paths):
    def fun(t, y):
        return 3 * t * np.array([y[1], -y[0], 2 * y[3], -2 * y[2]])

    res = solved(fun, (0, 8), [1, 0, 0, 1], k=k, rtol=1e-7, atol=1e-7)
    degrees = [len(step.step.record) - 4 for step in res.sol.interpolants]
    assert min(degrees) < 8 <= max(degrees) or both_paths == "numpy"  # the kernel's arrays widen
    assert res.vtd.stats["rejected"] < 10
    assert_allclose((res.y**2).sum(axis=0), 2, rtol=1e-8)


class TestDirichletRows:
    @staticmethod
    def cube(points, stored_zeros=False):
        """Return a problem whose solution is linear in space, and so exact at the nodes."""
        mass, stiffness, nodes = elements(points, 3)
        inside = ((nodes > 0) & (nodes < points - 1)).all(axis=0)
        shape, load = 1 + nodes[0] / points, mass @ (1 + nodes[0] / points)
        for matrix in (mass, stiffness):
            matrix.data *= np.repeat(inside, np.diff(matrix.indptr))
        stiffness.setdiag(np.where(inside, stiffness.diagonal(), 1))
        for matrix in () if stored_zeros else (mass, stiffness):
            matrix.eliminate_zeros()

        def fun(t, y):
            return np.where(inside, np.cos(t) * load, np.sin(t) * shape) - stiffness @ y

        return fun, shape, inside, {"mass": mass, "jac": -stiffness}

    @pytest.mark.parametrize("stored_zeros", [False, True])
    def test_they_cost_no_more_than_eliminated_ones(self, stored_zeros):
        fun, shape, inside, options = self.cube(15, stored_zeros)
        kept = solved(fun, (0, 1), 0 * shape, **options)
        assert_allclose(kept.y[:, -1], np.sin(1) * shape, rtol=1e-3)

        def inner(t, y):
            whole = np.sin(t) * shape
            whole[inside] = y
            return (fun(t, whole) - np.cos(t) * (options["mass"] @ (shape * ~inside)))[inside]

        parts = {name: matrix[inside][:, inside] for name, matrix in options.items()}
        ours, theirs = kept.vtd.stats, solved(inner, (0, 1), 0 * shape[inside], **parts).vtd.stats
        assert ours["linear_algebra"] == theirs["linear_algebra"] == "krylov"
        assert ours["linear_iterations"] <= 1.5 * theirs["linear_iterations"]

    @pytest.mark.parametrize("solver", ["direct", "krylov"])
    def test_wrong_values_at_the_start_are_corrected(self, solver):
        fun, shape, inside, options = self.cube(6)
        with pytest.warns(UserWarning, match="inconsistent"):
            res = solved(fun, (0, 1), 1 + 0 * shape, linear_solver=solver, **options)
        assert_allclose(res.sol(0)[~inside], 0, atol=1e-7)
        assert_allclose(options["mass"] @ (res.sol(0) - 1), 0, atol=1e-9)

    def test_other_constraints_still_get_factors(self):
        fun, shape, inside, options = self.cube(12)
        # Two nodes of the boundary get their sum and their difference prescribed.
        mixing = sparse.identity(len(shape), format="lil")
        mixing[0, 1], mixing[1, 0] = 1, -1
        options["jac"] = mixing.tocsr() @ options["jac"]
        res = solved(lambda t, y: mixing @ fun(t, y), (0, 0.1), 0 * shape, r=2, **options)
        assert res.vtd.stats["linear_algebra"] == "sparse" and not inside[:2].any()
        assert_allclose(res.y[:, -1], np.sin(0.1) * shape, rtol=1e-3)


def enclosed_flow(cells):
    """Return M, J and `var_index` of Stokes flow on an uneven staggered grid."""
    difference = sparse.diags([-1.0, 1.0], [-1, 0], (cells, cells - 1))
    unit = sparse.diags(np.linspace(0.7, 1.3, cells))
    divergence = sparse.hstack([sparse.kron(difference, unit), sparse.kron(unit, difference)])
    m, n = divergence.shape
    jacobian = sparse.bmat([[-laplacian(n)[0] / n**2, divergence.T], [divergence, None]], "csr")
    return np.repeat([1.0, 0], [n, m]), jacobian, np.repeat([1, 2], [n, m])


def floating_potential(cells):
    """A charge decays, and its potential is insulated all round."""
    _, stiffness, _ = elements(cells, 2)
    blocks = [[-sparse.identity(cells**2), None], [stiffness / 3, -stiffness]]
    return np.repeat([1.0, 0], cells**2), sparse.bmat(blocks, "csr"), None


def ungrounded_circuit(cells):
    """Resistors and capacitors join the nodes, so the null vector has no algebraic component."""
    _, stiffness, _ = elements(cells, 2)
    return 1e-6 * stiffness, -0.1 * stiffness @ stiffness, None


@pytest.mark.parametrize("given", ["jac", "jac_sparsity"])
@pytest.mark.parametrize("cells", [2, 3, 14])
@pytest.mark.parametrize("make", [enclosed_flow, floating_potential, ungrounded_circuit])
def test_a_floating_level_is_named_with_its_remedy(make, cells, given):
    mass, jacobian, index = make(cells)
    load = jacobian @ np.cos(np.arange(jacobian.shape[0]))
    options = {"mass": mass, "var_index": index, given: jacobian}
    with pytest.raises(ValueError, match=r"null space.*up to a constant.*0 = y\[i\]"):
        solve(lambda t, y: jacobian @ y + np.sin(t) * load, (0, 1), 0 * load, **options)


@pytest.mark.parametrize("leak", [1.0, 1e-9])
def test_a_level_that_is_held_however_weakly_is_solved(leak):
    _, stiffness, _ = elements(6, 2)
    matrix = -stiffness - sparse.diags(leak * (np.arange(36) == 0))
    matrix = sparse.block_diag([matrix, -laplacian_2d(2)[0]], "csr")
    shape, mass = np.cos(np.arange(40)), np.repeat([0.0, 1], [36, 4])
    res = solved(
        lambda t, y: matrix @ (y - t * shape) + mass * shape, (0, 1), 0 * shape,
        mass=mass, jac=matrix, atol=1e-4,
    )  # fmt: skip
    assert_allclose(res.y[:, -1], shape, atol=1e-4)
