"""Robertson's kinetics over eleven decades of time: as a DAE here, and as an ODE by SciPy."""

from time import perf_counter

import numpy as np
from scipy.integrate import solve_ivp

from vtd_ivp import VTDMethod

# At t = 1e11, from the Test Set for IVP Solvers of the University of Bari.
PUBLISHED = [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050]


def ode(t: float, y: np.ndarray) -> list[float]:
    a, b, c = y
    return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2]


def dae(t: float, y: np.ndarray) -> list[float]:
    a, b, c = y
    return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, a + b + c - 1]


RUNS = {
    "VTDMethod": (dae, {"method": VTDMethod, "mass": [1, 1, 0]}),
    "VTDMethod, jit=True": (dae, {"method": VTDMethod, "mass": [1, 1, 0], "jit": True}),
    "SciPy's Radau": (ode, {"method": "Radau"}),
    "SciPy's LSODA": (ode, {"method": "LSODA"}),
}

if __name__ == "__main__":
    for name, (fun, options) in RUNS.items():
        seconds = []
        for _ in range(3):  # the first run fills caches
            start = perf_counter()
            res = solve_ivp(fun, (0, 1e11), [1, 0, 0], rtol=1e-8, atol=1e-14, **options)
            seconds.append(perf_counter() - start)
        error = abs(res.y[:, -1] / PUBLISHED - 1).max()
        print(f"{name:20} relative error {error:.0e} in {1e3 * min(seconds):6.1f} ms")
