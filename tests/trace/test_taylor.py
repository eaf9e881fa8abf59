"""Taylor arithmetic against differentiation of the same code run on plain numbers."""

import copy
import functools
import math
import operator
import tracemalloc

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special

from vtd_ivp._trace.taylor import DerivativeLost, expand

BITS = 200
LENGTH = 4
DENSE = np.random.default_rng(0).uniform(-1, 1, (6, 6))
BANDED = np.triu(np.tril(DENSE, 2), -1)[:5]
to_mpmath = np.frompyfunc(mp.mpmathify, 1, 1)


def curves(seed=0, length=LENGTH, shape=(6,), imaginary=False):
    """Values in (0.2, 0.8) that keep clear of each other and of 1/2, with slow variation."""
    rng = np.random.default_rng(seed)
    t = np.array([0.3, 1.0, 0.2, -0.1, 0.3, 0.1])[:length]
    y = rng.uniform(-0.3, 0.3, (length, *shape))
    y[0] = rng.permutation(np.linspace(0.22, 0.77, y[0].size)).reshape(shape)
    return t, y + 1j * rng.uniform(-0.1, 0.1, y.shape) if imaginary else y


def fitted(function, *arguments):
    """Coefficients of the interpolant through plain calls at Chebyshev points."""
    radius, count = 0.02, 12
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    values = np.array(
        [
            function(*(np.polynomial.polynomial.polyval(radius * x, c) for c in arguments))
            for x in nodes
        ]
    )
    fit = np.linalg.solve(np.vander(nodes, increasing=True), values.reshape(count, -1))
    length = len(arguments[0])
    fit = fit[:length] / radius ** np.arange(length)[:, None]
    return fit.reshape(length, *values.shape[1:])


def check(function, t, y, precise=False):
    expected = fitted(function, t, y)
    if precise:
        with mp.workprec(BITS):
            result = expand(function, to_mpmath(t), to_mpmath(y))
        assert all(isinstance(entry, mp.mpf | mp.mpc) for entry in result.flat)
        result = result.astype(complex)
    else:
        result = expand(function, t, y)
        assert result.dtype == expected.dtype
    assert result.shape == expected.shape
    assert_allclose(result, expected, rtol=1e-6, atol=1e-6)


def mpmath_taylor(function, *arguments):
    def along(x):
        return function(*(sum(c * x**k for k, c in enumerate(a)) for a in arguments))

    return np.array(mp.taylor(along, 0, len(arguments[0]) - 1, chop=False))


ANALYTIC = {
    **{getattr(np, name): getattr(mp, name) for name in ("exp", "expm1", "log", "log10", "log1p")},
    **{getattr(np, name): getattr(mp, name) for name in ("sin", "cos", "tan", "sqrt")},
    **{getattr(np, name): getattr(mp, name) for name in ("sinh", "cosh", "tanh")},
    **{getattr(np, "arc" + n): getattr(mp, "a" + n) for n in ("sin", "cos", "tan", "sinh", "tanh")},
    np.exp2: lambda x: 2**x,
    np.log2: lambda x: mp.log(x) / mp.ln2,
    np.square: lambda x: x * x,
    np.reciprocal: lambda x: 1 / x,
    special.erf: mp.erf,
    special.erfc: mp.erfc,
    (lambda x: np.arccosh(x + 1)): lambda x: mp.acosh(x + 1),
    (lambda x: x**0.3 + x**-2 + x**7 + x**x + 3**x - x / 3 + (2 - x) / (1 + x)): None,
}
REAL_ONLY = {
    (lambda x: np.cbrt(-x)): lambda x: -mp.cbrt(x),
    (lambda x: np.hypot(x, 1 - x)): lambda x: mp.hypot(x, 1 - x),
    (lambda x: np.arctan2(x * x, x - 1)): lambda x: mp.atan2(x * x, x - 1),
    special.expit: mp.sigmoid,
    np.deg2rad: mp.radians,
    np.rad2deg: mp.degrees,
}


@pytest.mark.parametrize("length", [1, 2, 6])
@pytest.mark.parametrize(
    ("function", "imaginary"),
    [(f, False) for f in ANALYTIC | REAL_ONLY] + [(f, True) for f in ANALYTIC],
)
def test_elementary_functions_in_both_precisions(function, imaginary, length):
    reference = (ANALYTIC | REAL_ONLY)[function] or function
    _, y = curves(length=length, shape=(2,), imaginary=imaginary)
    with mp.workprec(BITS):
        exact = to_mpmath(y)
        expected = mpmath_taylor(reference, exact[:, 0])
        for result in (expand(function, exact)[:, 0], expand(function, exact[:, 0])):
            assert max(abs(result - expected)) < 1e-52
    for result in (expand(function, y)[:, 0], expand(function, y[:, 0])):
        assert_allclose(result, expected.astype(complex), rtol=1e-11, atol=1e-14)


def combine(children):
    unary = st.sampled_from(["sin", "cos", "tanh"])
    binary = st.sampled_from(
        [operator.add, operator.sub, operator.mul, lambda a, b: a / (2 + b**2)]
    )
    return st.tuples(unary, children) | st.tuples(binary, children, children)


def run(tree, library, t, y):
    if not isinstance(tree, tuple):
        return {"t": t, "y": y}.get(tree, tree)
    function = getattr(library, tree[0]) if isinstance(tree[0], str) else tree[0]
    return function(*(run(child, library, t, y) for child in tree[1:]))


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(
    st.recursive(st.sampled_from(["t", "y", 2, -0.75]), combine, max_leaves=8),
    st.integers(1, 6),
    st.booleans(),
)
def test_random_expressions(tree, length, imaginary):
    t, y = curves(length, length, (2,), imaginary)
    with mp.workprec(100):
        expected = mpmath_taylor(functools.partial(run, tree, mp), t.tolist(), y[:, 1].tolist())
    on_scalars = expand(lambda t, y: run(tree, np, t, y[1]), t, y)
    on_arrays = expand(lambda t, y: run(tree, np, t, y) + 0 * y, t, y)[:, 1]
    for result in (on_scalars, on_arrays):
        assert_allclose(result, expected.astype(complex), rtol=1e-10, atol=1e-12)


def kinetics(t, y):
    a, b, c, *_ = y
    rate = DENSE[0, 0] * a * b
    return np.array([-0.04 * a + rate, 1 - rate - 3 * b**2 / c, c - 1, 2.5, np.sin(t)])


def views(t, y):
    dy = np.zeros_like(y)
    u, grid = dy[:3], dy.reshape(2, 3)
    u += y[3:] * t
    dy[1:-1] -= dy[2:] ** 2
    grid.T[0] += 1
    grid[1] *= y[:3]
    np.split(dy, 2)[1][1] = t
    np.flip(dy)[0] = y[0]
    grid.ravel()[2] /= y[1]
    first = dy[..., 0]
    first += t
    np.multiply(u, y[:3], out=u)
    return dy


def copies(t, y):
    dy = y.copy()
    first = kept = dy[0]
    first += t
    dy[0] = 5
    for other in (
        dy[[1, 2]],
        dy.flatten(),
        dy[::2].ravel(),
        +dy,
        dy**1,
        copy.copy(dy),
        np.copy(dy),
    ):
        other *= t
    np.array(dy)[1] = t
    np.atleast_1d(kept)[0] = 0
    dy[2] += t
    return dy * kept + first + y


def assignments(t, y):
    dy = np.empty_like(y, shape=(2, 3))
    dy.fill(t)
    dy[0] = [y[0], 1, t * t]
    dy[[1, 1], [0, 2]] = y[:2]
    dy[np.real(dy) > 0.9] *= y[5]
    dy[:, 1] += np.array([y[3], 2.0])
    return dy


def objects(t, y):
    v = np.array([y[0] * t, y[1], y[2], y[3], y[4], y[5]])
    v += y
    v[:2] = y[4:]
    return np.exp(v) * t + DENSE @ v + y * v + 2 * v + v @ y


def converted(t, y):
    y = np.asarray(y)
    dy = np.zeros_like(y)
    dy[1:] = y[:-1] * y.sum() / y.size + np.sin(y[1:]) * len(y)
    return dy


SMOOTH = [
    kinetics,
    views,
    copies,
    assignments,
    objects,
    converted,
    lambda t, y: [1.0, 2],
    lambda t, y: (y[:2] * t, [y[3], 4]),
    lambda t, y: np.array([y[:3], y[3:] * t]).sum(axis=0),
    lambda t, y: y.reshape(2, 3).tolist(),
    lambda t, y: np.array([y[..., 0], np.ones_like(t), np.where(t > 0, t, 0)]) * y[np.int64(1)],
    lambda t, y: y[np.array(2)] * np.squeeze(y[:1]) + np.take(y, [1, 1]) * np.delete(y[:3], 1),
    lambda t, y: y[:, None] / y[:4] - t + DENSE[0, :4],
    lambda t, y: y.reshape(1, 2, 3)[[0, 0], :, [2, 1]],
    lambda t, y: y.reshape((2, 3), order="F").transpose(1, 0).swapaxes(0, 1),
    lambda t, y: y ** np.array([0, 1, 2, -1, 0.5, 3]) + y**t + 2.0**y + t ** np.arange(6),
    lambda t, y: np.concatenate(([1.0], y, [t], y[-1:])),
    lambda t, y: np.hstack([t, y, 2]) * np.append(y, [t, 1]),
    lambda t, y: np.stack([y, DENSE[0]], axis=1) * np.vstack([y, y * t]).T,
    lambda t, y: np.roll(y, 2) * np.tile(y[:2], 3) + np.repeat(y[:3], 2) * np.cumsum(y),
    lambda t, y: np.diff(y, prepend=1.0) + np.diff(y, 2, append=[t, 3]),
    lambda t, y: np.pad(y, 1) + np.pad(y, 1, constant_values=(2, t)) * np.pad(y, 1, "wrap"),
    lambda t, y: [y.sum(), y.mean(), y.prod(), y @ y, y.dot(DENSE[0]), sum(y), np.dot(t, t)],
    lambda t, y: np.prod(y.reshape(2, 3), 1, keepdims=True) + y.reshape(2, 3).mean(axis=0),
    lambda t, y: DENSE @ y + y @ DENSE + np.outer(y, y) @ y + np.diag(y) @ np.dot(DENSE, y),
    lambda t, y: np.cross(y[:3], y[3:]) + np.cross([1, 2, t], y[:3]),
    lambda t, y: (
        np.ones_like(y) / 3 + np.full_like(y, t) * np.zeros_like(t) + np.polyval([2, t], y)
    ),
    lambda t, y: abs(y - 1) + y.real * np.imag(y) + y.conj() * np.linalg.norm(y),
    lambda t, y: [np.linalg.norm(y, order) for order in (1, 2, np.inf)],
    lambda t, y: np.linalg.norm(y.reshape(2, 3), axis=1) * y.astype(complex)[0].real,
    lambda t, y: y * (len(y) + y.shape[0] + y.ndim + y.size + np.ndim(t) + np.size(y)),
]
PIECEWISE = [
    lambda t, y: np.where(y > 0.5, y**2, t) + np.where(y, 1, 2) + (y <= 0.5) * y,
    lambda t, y: (
        np.maximum(y, 0.5) * np.minimum(y[::-1], y) + np.clip(y, 0.4, 0.6) + y.clip(max=0.5)
    ),
    lambda t, y: [y.max(), np.min(y), *y.reshape(3, 2).max(axis=0), max(y[0], y[1])],
    lambda t, y: y * np.sign(y - 0.5) + np.heaviside(y - 0.5, 0.5) + abs(y - 0.5),
    lambda t, y: y * np.floor(2 * y) + np.ceil(2 * y) + np.rint(y) + np.trunc(-2 * y),
    lambda t, y: (y + 5) % 2 + (-y) // 0.5 + 2 % (y + 1.1),
    lambda t, y: y[y > 0.5] if t < 1 and y[0] and np.isfinite(y).all() and y.any() else 0,
]


@pytest.mark.parametrize("precise", [False, True])
@pytest.mark.parametrize("length", [1, LENGTH])
@pytest.mark.parametrize(
    ("function", "imaginary"),
    [(f, False) for f in SMOOTH + PIECEWISE] + [(f, True) for f in SMOOTH],
)
def test_array_code(function, imaginary, length, precise):
    check(function, *curves(1, length, imaginary=imaginary), precise)


@pytest.mark.parametrize("precise", [False, True])
def test_vectorized_call(precise):
    check(lambda t, y: np.array([y[1] * t, -(y[0] ** 2)]), *curves(shape=(2, 1)), precise)
    check(lambda t, y: sparse.csr_matrix(BANDED) @ y, *curves(shape=(6, 1)), precise)


def test_numbers_in_a_result_are_broadcast():
    result = expand(lambda y: [y[0], 7], np.array([[[2.0]], [[3.0]]]))
    assert_array_equal(result, [[[2], [7]], [[3], [0]]])


@pytest.mark.parametrize("precise", [False, True])
@pytest.mark.parametrize("kind", ["matrix", "array"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr", "lil", "dok"])
def test_sparse_products(layout, kind, precise):
    A = getattr(sparse, f"{layout}_{kind}")(BANDED)
    t, y = curves()
    check(lambda t, y: np.concatenate([A @ y, A.dot(y * t), y[:5] @ A]), t, y, precise)
    if kind == "matrix":
        check(lambda t, y: np.concatenate([A * y, y[:5] * A]), t, y, precise)
    else:
        # The product is elementwise. Older versions of SciPy fail before they hand it over.
        with pytest.raises((DerivativeLost, AttributeError)):
            expand(lambda y: A * y, y)


def test_whole_array_code_makes_no_object_per_component():
    y = np.ones((2, 20_000))
    A = sparse.identity(y.shape[1], format="coo")
    tracemalloc.start()
    try:
        expand(lambda y: A.dot(y), y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 6 * y.nbytes


@pytest.mark.parametrize("precise", [False, True])
@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: x**2, [0, 0, 1, 0]),
        (lambda x: x**2.0, [0, 0, 1, 0]),
        (lambda x: x**0, [1, 0, 0, 0]),
        (lambda x: x ** np.array([0, 1, 2.0, 3]), np.eye(4)),
        (lambda x: x**3.5, [0, 0, 0, 0]),
        (lambda x: np.maximum(-x, 0) ** 1.5, [0, 0, 0, 0]),
        (lambda x: abs(-x), [0, 1, 0, 0]),
        (lambda x: abs(x**3 - x**2), [0, 0, 1, -1]),
        (lambda x: np.maximum(x, x + x**2), [0, 1, 1, 0]),
        (lambda x: np.minimum(0, -(x**3)), [0, 0, 0, -1]),
        (lambda x: np.max(np.stack([-x, x**2, x**3])), [0, 0, 1, 0]),
        (lambda x: np.floor(x) + x % 1 + np.heaviside(x, 1) + np.sign(0 * x), [1, 1, 0, 0]),
        (lambda x: np.where(x > 0, 1 / x, x), [0, 1, 0, 0]),
        (lambda x: [x == 0, x > 0, bool(x)], [[1, 0, 0]] + [[0, 0, 0]] * 3),
    ],
)
def test_exact_at_zero(function, expected, precise):
    x = np.array([0.0, 1, 0, 0], dtype=object if precise else float)
    assert_array_equal(expand(function, x).astype(float), expected)


@pytest.mark.parametrize("precise", [False, True])
@pytest.mark.parametrize(
    "function",
    [np.sqrt, np.log, lambda x: x**1.5, lambda x: 1 / x, lambda x: np.maximum(0, np.sqrt(x - 1))],
)
def test_missing_derivatives_are_not_finite(function, precise):
    x = np.array([0.0, 1, 0], dtype=object if precise else float)
    assert not np.isfinite(float(expand(function, x)[-1]))


def test_saturated_functions_keep_their_relative_accuracy():
    x = np.array([40.0, 1.0])
    assert_allclose(expand(np.tanh, x)[1], 4 * math.exp(-80), rtol=1e-13)
    assert_allclose(expand(special.expit, x)[1], math.exp(-40), rtol=1e-13)
    assert_allclose(expand(lambda x: np.hypot(3e-200 * x, 4e-200 * x), x), 5e-200 * x, rtol=1e-13)


@pytest.mark.parametrize("function", [np.arcsin, np.arccos, np.arccosh])
@pytest.mark.parametrize("start", [-2, 2])
def test_along_a_branch_cut(function, start):
    check(lambda t, y: function(start + t + 0j), *curves())


@pytest.mark.parametrize("length", [1, 3])
def test_constants_do_not_pass_through_doubles(length):
    A = sparse.csr_matrix([[0.5, 3.0], [0.0, 0.0]])

    def function(t, y):
        filled = np.zeros_like(y)
        filled[0] = 1
        products = [A @ y / 7, A.toarray() @ y / 7]
        return np.concatenate([filled / 3, *products, [mp.mpf("0.1") * t, np.mean(y) ** 0.5]])

    with mp.workprec(BITS):
        t = to_mpmath([1, 0, 0][:length]) / 3
        y = to_mpmath([[1, 2], [0, 0], [0, 0]][:length]) / 9
        product = [mp.mpf(13) / 126, 0]
        expected = [mp.mpf(1) / 3, 0, *product, *product, mp.mpf(1) / 30, 1 / mp.sqrt(6)]
        assert max(abs(expand(function, t, y)[0] - expected)) < 1e-59
        with pytest.raises(TypeError):
            expand(mp.exp, t)


def test_mpmath_constants_in_double_precision():
    result = expand(lambda t: mp.mpf("0.25") * t, np.array([2.0, 1.0]))
    assert result.dtype == float
    assert_array_equal(result, [0.5, 0.25])


def write_while_converted(t, y):
    alias = np.asarray(y)
    y[:2][0] = t
    return alias


def write_after_storing(t, y):
    stored = np.array([y[..., 0], t])
    y[0] = t
    return stored


@pytest.mark.parametrize("precise", [False, True])
@pytest.mark.parametrize(
    "function",
    [
        lambda t, y: float(t),
        lambda t, y: complex(y[0]),
        lambda t, y: int(t),
        lambda t, y: y[:1].item(),
        lambda t, y: math.sin(t),
        lambda t, y: operator.setitem(np.zeros(6), 0, t),
        lambda t, y: operator.setitem(np.zeros(6), slice(None), t),
        lambda t, y: operator.setitem(np.zeros(6), slice(None), y),
        lambda t, y: operator.iadd(np.zeros(6), y),
        lambda t, y: operator.imul(np.zeros(6), t),
        lambda t, y: np.asarray(y, dtype=float),
        lambda t, y: np.array([t, y[0]], dtype=float),
        lambda t, y: np.asarray(y).astype(complex),
        lambda t, y: y.astype(int),
        lambda t, y: np.interp(t, [0, 1], [0, 1]),
        lambda t, y: np.linalg.solve(DENSE, y),
        lambda t, y: np.linalg.norm(y.reshape(2, 3), 2),
        lambda t, y: special.gamma(y),
        lambda t, y: np.add.accumulate(y),
        lambda t, y: np.add(y, 1, where=y > 0.5),
        lambda t, y: np.sum(y, initial=1),
        lambda t, y: np.sum(y, 0, int),
        lambda t, y: np.concatenate([y], out=np.zeros(6)),
        lambda t, y: np.pad(y, 1, "maximum"),
        lambda t, y: np.ravel(y, "K"),
        lambda t, y: np.maximum(1j * y, 0),
        lambda t, y: DENSE.view(np.matrix) * y,
        lambda t, y: sparse.csr_matrix(DENSE) * t,
        lambda t, y: np.sign(t - 0.3),
        lambda t, y: np.heaviside(t - 0.3, 0),
        lambda t, y: np.floor(0.3 - t),
        lambda t, y: (0.3 - t) % 1,
        lambda t, y: None,
        write_while_converted,
        write_after_storing,
    ],
)
def test_refusals(function, precise):
    t, y = curves()
    with pytest.raises(DerivativeLost):
        expand(function, t, y.astype(object) if precise else y)


def test_converted_array_is_read_only():
    with pytest.raises(ValueError, match="read-only"):
        expand(lambda t, y: operator.setitem(np.asarray(y), 0, t), *curves())


def test_series_cannot_be_cached():
    kept = []
    expand(lambda t: kept.append(t) or t, np.ones(1))
    with pytest.raises(DerivativeLost, match="earlier call"):
        expand(lambda t: t + kept[0], np.ones(3))
    with pytest.raises(TypeError, match="unhashable"):
        expand(functools.cache(np.sin), np.ones(3))


def test_curves_are_not_modified():
    y = np.ones((2, 3))
    assert_array_equal(expand(lambda y: operator.imul(y, 2), y), 2)
    assert_array_equal(y, 1)


def test_curves_must_have_the_same_length():
    with pytest.raises(ValueError, match="same"):
        expand(operator.add, np.ones(1), np.ones(2))
