import pickle
from math import factorial, perm

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import solved

from vtd_ivp import Scheme

ALL = [(r, k) for r in range(13) for k in range(r + 2) if (r, k) != (0, 1)]


def apply_rule(scheme, degree):
    """Integrate x^degree."""
    left = sum(w * factorial(j) for j, w in enumerate(scheme.left_weights) if j == degree)
    right = sum(w * perm(degree, j) for j, w in enumerate(scheme.right_weights))
    interior = scheme.nodes[(scheme.nodes > 0) & (scheme.nodes < 1)]
    return left + scheme.interior_weights @ interior**degree + right


@pytest.mark.parametrize("r, k", ALL)
def test_quadrature_is_exact_to_its_degree_with_the_papers_signs(r, k):
    scheme = Scheme(r, k)
    for degree in range(2 * r - k + 1):
        assert apply_rule(scheme, degree) == pytest.approx(1 / (degree + 1), rel=1e-13)
    if r <= 6:  # beyond that the defect is lost in rounding
        assert abs(apply_rule(scheme, 2 * r - k + 1) - 1 / (2 * r - k + 2)) > 1e-9
    assert (scheme.left_weights > 0).all() and (scheme.interior_weights > 0).all()
    assert all((-1) ** j * w > 0 for j, w in enumerate(scheme.right_weights))


def test_known_rules():
    assert_allclose(Scheme(2, 0).nodes, [(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1], rtol=1e-15)
    assert_allclose(Scheme(3, 1).nodes, [0, (5 - 5**0.5) / 10, (5 + 5**0.5) / 10, 1], rtol=1e-15)
    hermite = Scheme(3, 3)
    assert_allclose(hermite.left_weights, [1 / 2, 1 / 12], rtol=1e-15)
    assert_allclose(hermite.right_weights, [1 / 2, -1 / 12], rtol=1e-15)


@pytest.mark.parametrize("r, k", [(r, k) for r, k in ALL if r <= 5])
def test_a_step_multiplies_by_the_pade_approximant(r, k, both_paths):
    below = r - k // 2 + (k % 2 == 0)
    above = below - (k % 2 == 0)
    mpmath = pytest.importorskip("mpmath")
    with mpmath.workdps(40):
        series = [1 / mpmath.factorial(j) for j in range(above + below + 1)]
        pade = mpmath.pade(series, above, below)
    p, q = (np.polynomial.Polynomial([float(c) for c in part]) for part in pade)
    for z in (-0.7, -30.0, -1 + 3j):
        y = solved(lambda t, y, z=z: z * y, (0, 1), [1 + 0 * z], r=r, k=k, fixed_step=1).y[0, -1]
        assert y == pytest.approx(p(z) / q(z), rel=1e-11)
        assert Scheme(r, k).stability_function(z) == pytest.approx(y, rel=1e-11)


@pytest.mark.parametrize("r, k", [(r, k) for r, k in ALL if r in (1, 7, 12)])
def test_only_even_k_damps(r, k):
    function = Scheme(r, k).stability_function
    assert (abs(function(1j * np.geomspace(0.01, 1e4, 50))) <= 1 + 1e-12).all()
    assert abs(function(-1e12)) == pytest.approx(k % 2, abs=1e-9)


def test_schemes_are_immutable_and_unique():
    scheme = Scheme(4, 2)
    assert (scheme.order, scheme.dense_order, scheme.smoothness) == (7, 6, 0)
    assert Scheme(np.int64(4), k=2) is scheme is pickle.loads(pickle.dumps(scheme))
    with pytest.raises(AttributeError):
        scheme.r = 5
    with pytest.raises(ValueError, match="read-only"):
        scheme.right_weights[0] = 1


@pytest.mark.parametrize(
    "r, k, name",
    [(13, 0, "r"), (-1, 0, "r"), (2.0, 0, "r"), (2, 4, "k"), (2, -1, "k"), (0, 1, "r")],
)
def test_wrong_parameters(r, k, name):
    with pytest.raises(ValueError, match=f"`{name}`"):
        Scheme(r, k)
