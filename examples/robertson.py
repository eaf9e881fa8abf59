"""Robertson's chemical kinetics: three species, followed over seventeen decades of time."""

from __future__ import annotations

import numpy as np
from _figure import command_line, panels
from scipy.integrate import solve_ivp

from vtd_ivp import VTDMethod, VTDSolution

END = 1e11
MAGNIFICATION = 1e4  # B never exceeds 4e-5


def kinetics(t: float, y: np.ndarray) -> list[float]:
    a, b, c = y
    slow, fast, very_fast = 0.04 * a, 1e4 * b * c, 3e7 * b * b
    return [fast - slow, slow - fast - very_fast, very_fast]


def main() -> VTDSolution:
    output = command_line(__doc__).parse_args().output
    # B ends near 1e-13, so the default atol of 1e-6 would leave it uncontrolled.
    res = solve_ivp(
        kinetics, (0, END), [1.0, 0.0, 0.0], VTDMethod, rtol=1e-6, atol=1e-18, dense_output=True
    )
    sol = VTDSolution(res.sol)
    print(f"{sol.stats['steps']} steps and {res.nfev} calls of fun reach t = {END:.0e}")
    print("A = {:.6e}, B = {:.6e}, C = {:.9f}".format(*sol(END)))
    print(f"A + B + C stays within {abs(res.y.sum(axis=0) - 1).max():.0e} of 1")

    t = np.geomspace(1e-6, END, 500)
    a, b, c = sol(t)
    with panels(2, output, width_ratios=[3, 2]) as (species, steps):
        species.semilogx(t, a, label="A")
        species.semilogx(t, MAGNIFICATION * b, label=f"{MAGNIFICATION:.0f} B")
        species.semilogx(t, c, label="C")
        species.set(title="Concentrations", xlabel="t")
        species.legend()
        steps.loglog(res.t[1:], np.diff(res.t), "k.", markersize=3)
        steps.set(title="Size of each step", xlabel="t")
    return sol


if __name__ == "__main__":
    main()
