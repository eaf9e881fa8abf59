"""The right-hand side of an affine problem."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse


class AffineRHS:
    """The right-hand side ``f(t) - A @ y``, in a form that tells `VTDMethod` it is affine.

    Any SciPy method can use it as `fun`. `VTDMethod` then needs no Jacobian and no Newton
    iteration, and offers ``cascade=True``.

    Parameters
    ----------
    A : array_like or sparse matrix, shape (n, n)
        Constant matrix. Note the sign: a positive definite `A` means decay.
    f : callable, optional
        Forcing ``f(t)``, returning shape (n,). The default is none.

    Attributes
    ----------
    A : ndarray or sparse array
        The matrix.
    f : callable or None
        The forcing.

    Notes
    -----
    ``solve_ivp(..., args=...)`` passes the arguments on to `f`, but wraps `fun` so that the
    solver sees an ordinary function. Bind them with `functools.partial` instead.

    Examples
    --------
    >>> import numpy as np
    >>> from vtd_ivp import AffineRHS
    >>> fun = AffineRHS([[2.0, 0.0], [0.0, 3.0]], lambda t: np.array([t, 0.0]))
    >>> fun(5.0, np.ones(2))
    array([ 3., -3.])
    """

    def __init__(self, A: Any, f: Callable[..., Any] | None = None) -> None:
        self.A = sparse.csr_array(A) if sparse.issparse(A) else np.asarray(A)
        if self.A.ndim != 2 or self.A.shape[0] != self.A.shape[1]:
            raise ValueError(f"`A` must be a square matrix, but has shape {self.A.shape}.")
        if self.A.dtype.kind not in "iufcO":
            raise ValueError(f"`A` must hold numbers, but has dtype {self.A.dtype}.")
        if f is not None and not callable(f):
            raise ValueError(f"`f` must be a function of t or None, but is {f!r:.80}.")
        self.f = f

    def __call__(self, t: Any, y: Any, *args: Any) -> Any:
        """Evaluate the right-hand side.

        Parameters
        ----------
        t : float
            Time.
        y : array_like, shape (n,) or (n, k)
            One state, or several as columns.
        *args
            Passed on to `f`.

        Returns
        -------
        ndarray
            ``f(t) - A @ y``, in the shape of `y`.
        """
        n = self.A.shape[0]
        if len(y) != n:
            raise ValueError(f"`A` has shape {self.A.shape}, but `y` has {len(y)} components.")
        product = self.A @ y
        if self.f is None:
            return -product
        forcing = np.asarray(self.f(t, *args))
        if forcing.size != n:
            raise ValueError(f"`f` must return shape ({n},), but returned shape {forcing.shape}.")
        return forcing.reshape((n,) + (1,) * (product.ndim - 1)) - product


def as_affine(fun: Any) -> AffineRHS | None:
    """Return `fun` if it is known to be affine; a subclass may have changed the call."""
    return fun if isinstance(fun, AffineRHS) and type(fun).__call__ is AffineRHS.__call__ else None
