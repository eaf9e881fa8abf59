"""The energy of a swinging pendulum over a long run with large steps.

With exact integrals, continuous Galerkin-Petrov conserves the energy of a Hamiltonian system at
the mesh points. `quadrature` brings the integrals as close to exact as one likes.
Discontinuous Galerkin damps, which suits stiff problems and not this one.
"""

from __future__ import annotations

import numpy as np
from _figure import command_line, panels
from scipy.integrate import solve_ivp

from vtd_ivp import CGP, DG

END, STEP, DEGREE = 1000.0, 0.5, 2
START = [2.5, 0.0]  # angle and angular velocity
METHODS = {
    "dG(2)": {"method": DG},
    "cGP(2)": {"method": CGP},
    "cGP(2), quadrature=8": {"method": CGP, "quadrature": 8},
}


def pendulum(t: float, y: np.ndarray) -> list[float]:
    return [y[1], -np.sin(y[0])]


def main() -> dict[str, np.ndarray]:
    output = command_line(__doc__).parse_args().output
    states = {}
    with panels(1, output) as axes:
        for name, options in METHODS.items():
            res = solve_ivp(pendulum, (0, END), START, r=DEGREE, fixed_step=STEP, **options)
            states[name] = angle, velocity = res.y
            energy = velocity**2 / 2 + 1 - np.cos(angle)
            drift = np.maximum.accumulate(abs(energy / energy[0] - 1))
            print(f"{name:21} energy changes by at most {drift[-1]:.1e} in {res.t.size - 1} steps")
            axes.loglog(res.t[1:], np.maximum(drift[1:], np.finfo(float).eps), label=name)
        axes.set(title="Energy of a pendulum", xlabel="t", ylabel="largest relative change so far")
        axes.legend(loc="center right")
    return states


if __name__ == "__main__":
    main()
