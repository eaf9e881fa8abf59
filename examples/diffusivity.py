"""Recover 1,000 diffusion coefficients of a rod from its temperatures, with adjoint gradients."""

from __future__ import annotations

import numpy as np
from _figure import command_line, panels
from scipy import optimize

from vtd_ivp import Model

EDGES = 1000
X = (np.arange(EDGES) + 0.5) / EDGES  # where the coefficients belong; the nodes lie between
TRUE = 1 + 0.8 * np.exp(-(((X - 0.3) / 0.08) ** 2)) - 0.5 * np.exp(-(((X - 0.7) / 0.1) ** 2))
TIMES, START = np.linspace(0.02, 0.2, 10), np.zeros(EDGES - 1)


def heat(t: float, u: np.ndarray, k: np.ndarray) -> np.ndarray:
    """The rod is cold at first. Its left end is then held at 1, and its right one at 0."""
    return np.diff(k * np.diff(np.concatenate([[1.0], u, [0.0]]))) * EDGES**2


MODEL = Model(heat, rtol=1e-5, atol=1e-7)


def misfit(logs: np.ndarray, data: np.ndarray) -> tuple[float, np.ndarray]:
    """Return half the squared misfit of the temperature's slopes, and its gradient."""
    res = MODEL.solve((0, TIMES[-1]), START, np.exp(logs), t_eval=TIMES, adjoint=True)
    slopes = np.diff(res.y - data, axis=0, prepend=0, append=0) * EDGES
    by_k, _ = res.pullback(-np.diff(slopes, axis=0) * EDGES)
    return (slopes**2).sum() / 2, by_k * np.exp(logs)


def main() -> np.ndarray:
    output = command_line(__doc__).parse_args().output
    data = MODEL.solve((0, TIMES[-1]), START, TRUE, t_eval=TIMES).y
    fit = optimize.minimize(
        misfit, np.zeros(EDGES), args=(data,), jac=True, method="L-BFGS-B", options={"maxiter": 60}
    )
    found = np.exp(fit.x)
    print(f"{fit.nfev} gradients; the largest error is {abs(found / TRUE - 1).max():.2g}")
    with panels(2, output) as (left, right):
        left.plot(X[1:], data[:, [0, 2, -1]])
        left.set(title="The data: temperatures at three times", xlabel="x", ylabel="temperature")
        right.plot(X, TRUE, color="0.7", linewidth=4, label="true")
        right.plot(X, found, label="recovered")
        right.set(title="Diffusion coefficient", xlabel="x")
        right.legend()
    return found


if __name__ == "__main__":
    main()
