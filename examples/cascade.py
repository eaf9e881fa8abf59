"""With the interpolation cascade, every postprocessing step gains one order.

The problem M y' = f(t) - A y is the second example of Becher and Matthies (2021). Without the
cascade, the gain stops after two steps.
"""

from __future__ import annotations

import numpy as np
from _figure import command_line, panels
from scipy.integrate import solve_ivp

from vtd_ivp import DG, AffineRHS, VTDSolution

M = np.array([[1.0, 2.0], [-1.0, 3.0]])
A = np.array([[1.0, 2.0], [3.0, 4.0]])
DEGREE = 3
STEPS = (2, 4, 8, 16)  # more would reach the rounding error


def exact(t: float | np.ndarray) -> np.ndarray:
    return np.exp(t) * np.array([t + t**2, -t])


def forcing(t: float) -> np.ndarray:
    slope = exact(t) + np.exp(t) * np.array([1 + 2 * t, -1])
    return M @ slope + A @ exact(t)


def error(steps: int, postprocess: int, cascade: bool) -> float:
    """Return the root mean square error, which for no postprocessing is that of U."""
    options = {"mass": M, "r": DEGREE, "postprocess": max(postprocess, 1), "cascade": cascade}
    fun = AffineRHS(A, forcing)
    res = solve_ivp(fun, (0, 1), exact(0.0), DG, fixed_step=1 / steps, dense_output=True, **options)
    sol, t = VTDSolution(res.sol), (np.arange(2048) + 0.5) / 2048
    return np.sqrt(np.mean(((sol if postprocess else sol.raw)(t) - exact(t)) ** 2))


def main() -> dict[bool, list[float]]:
    output = command_line(__doc__).parse_args().output
    orders: dict[bool, list[float]] = {False: [], True: []}
    print(f"Orders of dG({DEGREE}) after 0 to {DEGREE} postprocessing steps:")
    with panels(2, output, sharey=True) as row:
        for cascade, axes in zip(orders, row, strict=True):
            for postprocess in range(DEGREE + 1):
                errors = [error(steps, postprocess, cascade) for steps in STEPS]
                order = np.log2(errors[-2] / errors[-1])
                orders[cascade].append(order)
                marker = "os^x"[postprocess]
                axes.loglog(STEPS, errors, marker=marker, label=f"{postprocess}: order {order:.1f}")
            print(f"  cascade={cascade!s:6}", *(f"{order:.2f}" for order in orders[cascade]))
            axes.set_xticks(STEPS, map(str, STEPS))
            axes.set_xticks([], minor=True)
            axes.set(title=f"dG({DEGREE}), cascade={cascade}", xlabel="time steps")
            axes.legend(title="postprocessing steps", loc="lower left", fontsize=8)
        row[0].set(ylabel="root mean square error", ylim=(1e-14, 1e-3))
    return orders


if __name__ == "__main__":
    main()
