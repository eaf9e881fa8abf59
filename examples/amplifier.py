"""A two-stage transistor amplifier: a DAE of index 1 whose mass matrix is not diagonal.

The circuit is problem TRANSAMP of the Test Set for Initial Value Problem Solvers (University of
Bari). Each equation is the balance of currents at one of its eight nodes.
"""

from __future__ import annotations

import numpy as np
from _figure import command_line, panels
from scipy.integrate import solve_ivp

from vtd_ivp import VTDMethod, VTDSolution

END = 0.2  # s
SUPPLY, THERMAL_VOLTAGE = 6.0, 0.026  # V
R_INPUT, R = 1e3, 9e3  # ohm
SATURATION_CURRENT = 1e-6  # A
COLLECTOR_SHARE = 0.99
# Farad, by the nodes that the capacitor joins; a single node is joined to ground.
CAPACITORS = {(0, 1): 1e-6, (2,): 2e-6, (3, 4): 3e-6, (5,): 4e-6, (6, 7): 5e-6}
AT_REST = [0.0, 3.0, 3.0, 6.0, 3.0, 3.0, 6.0, 0.0]  # V


def signal(t: float | np.ndarray) -> float | np.ndarray:
    return 0.1 * np.sin(200 * np.pi * t)


def capacitance() -> np.ndarray:
    matrix = np.zeros((len(AT_REST), len(AT_REST)))
    for nodes, farad in CAPACITORS.items():
        matrix[np.ix_(nodes, nodes)] = farad * (2 * np.eye(len(nodes)) - 1)
    return matrix


def stage(base: float, emitter: float, collector: float) -> list[float]:
    """Return the currents into the three nodes of one transistor."""
    current = SATURATION_CURRENT * np.expm1((base - emitter) / THERMAL_VOLTAGE)
    return [
        (SUPPLY - 2 * base) / R - (1 - COLLECTOR_SHARE) * current,
        current - emitter / R,
        (SUPPLY - collector) / R - COLLECTOR_SHARE * current,
    ]


def currents(t: float, u: np.ndarray) -> list[float]:
    return [(signal(t) - u[0]) / R_INPUT, *stage(*u[1:4]), *stage(*u[4:7]), -u[7] / R]


def main() -> VTDSolution:
    output = command_line(__doc__).parse_args().output
    M = capacitance()
    res = solve_ivp(currents, (0, END), AT_REST, VTDMethod, mass=M, rtol=1e-6, dense_output=True)
    sol = VTDSolution(res.sol)
    print(f"{len(M)} equations with a mass matrix of rank {np.linalg.matrix_rank(M)}")
    print(f"{sol.stats['steps']} steps and {res.nfev} calls of fun")
    print(f"Output at t = {END} s: {sol(END)[-1]:.6f} V")

    t = np.linspace(0, END, 4000)
    with panels(1, output) as axes:
        axes.plot(1e3 * t, sol(t)[-1], label="output")
        axes.plot(1e3 * t, signal(t), label="input")
        axes.set(title="Transistor amplifier", xlabel="time in ms", ylabel="voltage in V")
        axes.legend(loc="lower right", ncols=2)
    return sol


if __name__ == "__main__":
    main()
