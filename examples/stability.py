"""Stability regions of VTD(3, k): all contain the left half-plane, and even k also damps.

One step multiplies the solution of y' = (z / h) y by the stability function R(z).
"""

from __future__ import annotations

import numpy as np
from _figure import command_line, panels

from vtd_ivp import Scheme

SCHEMES = [Scheme(3, k) for k in range(4)]
VERY_STIFF = -1e6


def main() -> list[np.ndarray]:
    output = command_line(__doc__).parse_args().output
    x, y = np.linspace(-11, 23, 240), np.linspace(-14, 14, 240)
    decay = np.geomspace(0.1, 1e4, 1000)
    damping = []
    with panels(2, output) as (plane, line):
        for scheme in SCHEMES:
            R, k = scheme.stability_function, scheme.k
            damping.append(R(VERY_STIFF))
            print(f"{scheme}: order {scheme.order}, R({VERY_STIFF:.0e}) = {damping[-1]:+.6f}")
            color, dashes = f"C{k}", ("-", "-", "-", "--")[k]
            size = abs(R(x + 1j * y[:, None]))
            plane.contour(x, y, size, [1], colors=color, linestyles=dashes)
            line.loglog(decay, abs(R(-decay)), dashes, color=color, label=f"k = {k}")
        plane.axvspan(x[0], 0, color="0.92", zorder=0)
        plane.text(x[0] / 2, 0, "stable\nfor all k", ha="center", va="center")
        plane.text(5.5, 0, "unstable\nfor all k", ha="center", va="center")
        plane.set(title="Boundaries |R(z)| = 1", xlabel="Re z", ylabel="Im z", aspect="equal")
        line.set(title="|R(z)| on the negative real axis", xlabel="-z", ylim=(1e-4, 3))
        line.figure.legend(loc="outside lower center", ncols=len(SCHEMES))
    return damping


if __name__ == "__main__":
    main()
