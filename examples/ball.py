"""A bouncing ball: a `Reset` at the floor, and derivatives that hold across each bounce.

The bounces come ever sooner and pile up at a finite time, where the run ends and says so.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from _figure import command_line, panels
from scipy.optimize import OptimizeResult

from vtd_ivp import Model, Reset

P = {"gravity": 9.81, "height": 2.0, "restitution": 0.8}
TIMES = np.linspace(0, 4, 801)


def fall(t: float, y: np.ndarray, p: Mapping[str, float]) -> list[float]:
    return [y[1], -p["gravity"]]


def rebound(t: float, y: np.ndarray, p: Mapping[str, float]) -> list[float]:
    return [0.0, -p["restitution"] * y[1]]


def altitude(t: float, y: np.ndarray, p: Mapping[str, float]) -> float:
    return y[0]


altitude.direction = -1  # as an event, it reports the landings and not the take-offs


def dropped(p: Mapping[str, float]) -> list[float]:
    return [p["height"], 0.0]


def main() -> tuple[OptimizeResult, OptimizeResult]:
    output = command_line(__doc__).parse_args().output
    ball = Model(fall, resets=[Reset(rebound, when=altitude, direction=-1)], rtol=1e-8)
    # The reset makes the ball bounce. The same function as an event gives the times' derivatives.
    res = ball.solve(
        TIMES[[0, -1]], dropped, P, t_eval=TIMES, events=altitude,
        sensitivities="p", wrt=["restitution"],
    )  # fmt: skip
    for time, [slope] in zip(res.t_resets[0], res.dt_events_dp[0], strict=True):
        print(f"bounce at {time:.4f} s, whose derivative by the restitution is {slope:7.4f} s")
    endless = ball.solve((0, 10), dropped, P)
    print(endless.message)

    with panels(2, output) as (path, change):
        path.plot(res.t, res.y[0])
        path.plot(res.t_resets[0], 0 * res.t_resets[0], "k.")
        path.set(title="Height", xlabel="time in s", ylabel="m")
        change.plot(res.t, res.dy_dp[0, 0], ".", markersize=2)
        change.set(title="Its derivative by the restitution", xlabel="time in s")
    return res, endless


if __name__ == "__main__":
    main()
