"""Fit the rate constants of A <-> B -> C to noisy data, and draw the fit's confidence band."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from _figure import command_line, panels
from scipy import optimize, stats

from vtd_ivp import Model

TRUE_RATES, NOISE = np.array([2.0, 0.8, 0.5]), 0.04
START, SPAN = [1.0, 0.0, 0.0], (0, 8)
TIMES = np.linspace(0.25, 8, 16)


def reactions(t: float, y: np.ndarray, k: np.ndarray) -> list[float]:
    net, onward = k[0] * y[0] - k[1] * y[1], k[2] * y[1]
    return [-net, net - onward, onward]


def main() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    output = command_line(__doc__).parse_args().output
    model = Model(reactions, rtol=1e-8, atol=1e-10)
    data = model.solve(SPAN, START, TRUE_RATES, t_eval=TIMES).y
    data += np.random.default_rng(0).normal(0, NOISE, data.shape)

    @lru_cache(maxsize=1)  # the residuals and their Jacobian come from one solve
    def solve(*rates: float) -> Any:
        return model.solve(SPAN, START, rates, t_eval=TIMES, sensitivities="p")

    fit = optimize.least_squares(
        lambda k: (solve(*k).y - data).ravel(),
        np.ones(3),
        jac=lambda k: solve(*k).dy_dp.transpose(0, 2, 1).reshape(data.size, -1),
        bounds=(0, np.inf),
    )
    freedom = data.size - len(fit.x)
    covariance = np.linalg.inv(fit.jac.T @ fit.jac) * 2 * fit.cost / freedom
    quantile = stats.t.ppf(0.975, freedom)
    margins = quantile * np.sqrt(covariance.diagonal())
    for found, margin, true in zip(fit.x, margins, TRUE_RATES, strict=True):
        print(f"k = {found:.3f} +- {margin:.3f}, truly {true}")

    best = model.solve(SPAN, START, fit.x, t_eval=np.linspace(*SPAN, 200), sensitivities="p")
    bands = quantile * np.sqrt(np.einsum("ipt,pq,iqt->it", best.dy_dp, covariance, best.dy_dp))
    with panels(1, output) as axes:
        for name, curve, band, points in zip("ABC", best.y, bands, data, strict=True):
            [line] = axes.plot(best.t, curve, label=name)
            axes.fill_between(
                best.t, curve - band, curve + band, color=line.get_color(), alpha=0.25
            )
            axes.plot(TIMES, points, ".", color=line.get_color())
        axes.set(title="The fit and its 95% confidence band", xlabel="t", ylabel="concentration")
        axes.legend()
    return data, fit.x, margins


if __name__ == "__main__":
    main()
