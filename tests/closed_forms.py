"""Comparing sensitivities with those of a solution that is written in mpmath."""

import mpmath as mp
import numpy as np

from vtd_ivp import Model

RTOL, ATOL = 1e-7, 1e-9


def closed_form(exact, times, y0, p):
    """Differentiate ``exact(t, y0, p)``, which is written in mpmath, by p and then by y0."""
    point, m = [mp.mpf(x) for x in (*p, *y0)], len(p)
    with mp.workdps(50):
        step, columns = mp.mpf(10) ** -20, []
        for j in range(len(point)):
            up, down = (
                [x + sign * step * (i == j) for i, x in enumerate(point)] for sign in (1, -1)
            )
            rows = [
                np.subtract(exact(t, up[m:], up[:m]), exact(t, down[m:], down[:m]))
                for t in map(mp.mpf, times)
            ]
            columns.append(np.array(rows) / (2 * step))
    return np.array(columns, float).transpose(2, 0, 1)


def tolerances_off(res, expected, y0, p, rtol=RTOL, atol=ATOL):
    sizes = abs(np.array([*p, *y0], float))
    sizes[sizes == 0] = 1
    found = np.concatenate([res.dy_dp, res.dy_dy0], axis=1)
    return (
        abs(found - expected)
        / (atol / sizes[:, None] + rtol * abs(expected).max(axis=2, keepdims=True))
    ).max()


def gradient_off(res, expected, values, rtol):
    """Compare a pullback of random weights, in units of what the tolerances allow."""
    weights = np.random.default_rng(0).normal(size=res.y.shape)
    sizes = np.where(np.equal(values, 0), 1, np.abs(values))
    found = np.concatenate(res.pullback(weights))
    error = (found - np.einsum("it,ikt->k", weights, expected)) * sizes
    reach = abs(expected * sizes[:, None]).max(axis=(1, 2))
    return abs(error).max() / (rtol * (reach + 0.01) @ abs(weights).sum(axis=1))


def check(fun, exact, times, y0, p, start=0.0, rtol=RTOL, **options):
    model = Model(fun, rtol=rtol, atol=rtol / 100, **options)
    res = model.solve((start, times[-1]), y0, p, t_eval=times, sensitivities=("p", "y0"))
    assert res.success, res.message
    expected = closed_form(exact, times, y0, p)
    assert tolerances_off(res, expected, y0, p, rtol, rtol / 100) < 10
    backward = model.solve((start, times[-1]), y0, p, t_eval=times, adjoint=True)
    assert gradient_off(backward, expected, [*p, *y0], rtol) < 1
    return res
