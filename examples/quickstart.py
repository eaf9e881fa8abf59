"""Solve a stiff system M y' = F(t, y) whose solution is y = (cos t, sin t)."""

import numpy as np
from scipy.integrate import solve_ivp

from vtd_ivp import VTDMethod

M = np.array([[2.0, 1.0], [1.0, 2.0]])


def fun(t: float, y: np.ndarray) -> np.ndarray:
    return M @ [-y[1], y[0]] - 1e6 * (y - [np.cos(t), np.sin(t)])  # the factor makes it stiff


if __name__ == "__main__":
    res = solve_ivp(fun, (0, 10), [1.0, 0.0], method=VTDMethod, mass=M, rtol=1e-8, atol=1e-8)
    print(f"y(10) = {res.y[:, -1]} after {res.t.size - 1} steps")
    print(f"exact = {np.array([np.cos(10), np.sin(10)])}")
