"""The discontinuous Galerkin solution U beside its postprocessed solution, on long steps.

Postprocessing closes the jumps of U and gains one order, without another call of `fun`.
"""

from __future__ import annotations

import numpy as np
from _figure import command_line, panels
from scipy.integrate import solve_ivp

from vtd_ivp import DG, VTDSolution

END, DEGREE = 6.0, 1
DRAWN_STEP, FINE_STEP = 1.0, 0.05


def exact(t: np.ndarray, nu: int) -> np.ndarray:
    return np.sin(t + nu * np.pi / 2)


def solve(h: float) -> VTDSolution:
    def fun(t: float, y: np.ndarray) -> np.ndarray:
        return np.cos(t) + np.sin(t) - y

    res = solve_ivp(fun, (0, END), [0.0], DG, r=DEGREE, fixed_step=h, dense_output=True)
    return VTDSolution(res.sol)


def errors(h: float) -> np.ndarray:
    """Return the largest errors of U and the postprocessed solution, then of their derivatives."""
    sol, t = solve(h), np.linspace(0, END, 10_000)
    return np.array([abs(u(t, nu) - exact(t, nu)).max() for nu in (0, 1) for u in (sol.raw, sol)])


def main() -> np.ndarray:
    output = command_line(__doc__).parse_args().output
    fine = errors(FINE_STEP)
    orders = np.log2(errors(2 * FINE_STEP) / fine)
    names = ("U", "postprocessed", "derivative of U", "derivative of postprocessed")
    print(f"dG({DEGREE}) with steps of {FINE_STEP}:")
    for name, error, order in zip(names, fine, orders, strict=True):
        print(f"  {name:28} error {error:.1e}, order {order:.2f}")

    sol = solve(DRAWN_STEP)
    # One column of times per step, so that no line is drawn across a jump.
    t = sol.ts[:-1] + np.linspace(1e-9, 1, 30)[:, None] * np.diff(sol.ts)
    with panels(2, output, sharey=True) as row:
        for nu, axes in enumerate(row):
            lines = [
                axes.plot(t, exact(t, nu), color="0.8", linewidth=5)[0],
                axes.plot(t, sol.raw(t.ravel(), nu).reshape(t.shape), "C1")[0],
                axes.plot(t, sol(t.ravel(), nu).reshape(t.shape), "C0")[0],
            ]
            axes.set(title=("Solution", "Derivative")[nu], xlabel="t", xticks=sol.ts)
        labels = ["exact", f"U of dG({DEGREE}): sol.raw(t)", "postprocessed: sol(t)"]
        axes.figure.legend(lines, labels, loc="outside lower center", ncols=3)
    return orders


if __name__ == "__main__":
    main()
