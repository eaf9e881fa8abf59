"""A kinase cascade with negative feedback, which rests until a ligand arrives.

The cells have long been at their basal level when the experiment starts. That state depends on the
rate constants, so it is found by `steady_state`, and the sensitivities of the response include it.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from _figure import command_line, panels
from scipy.optimize import OptimizeResult

from vtd_ivp import Dose, Model

P = {"basal": 0.02, "decay": 0.03, "relay": 4.0, "feedback": 3.0, "turnover": 0.1}  # per minute
WRT = ["basal", "relay", "feedback"]
# No ligand, all receptor and all kinase inactive, and no phosphatase.
FRESH = [0.0, 1.0, 0.0, 1.0, 0.0, 0.0]
STIMULUS = Dose(into=0, amount=1.0, at=10.0)
TIMES = np.linspace(0, 120, 481)


def cascade(t: float, y: np.ndarray, p: Mapping[str, float]) -> list[float]:
    ligand, receptor, receptor_on, kinase, kinase_on, phosphatase = y
    binding = (p["basal"] + ligand) * receptor - receptor_on
    relay = p["relay"] * receptor_on * kinase - (0.2 + p["feedback"] * phosphatase) * kinase_on
    making = p["turnover"] * (kinase_on - phosphatase)
    return [-p["decay"] * ligand, -binding, binding, -relay, relay, making]


def main() -> tuple[OptimizeResult, OptimizeResult]:
    output = command_line(__doc__).parse_args().output
    model = Model(cascade, rtol=1e-7, atol=1e-10)
    rest = model.steady_state(FRESH, P, sensitivities="p", wrt=WRT)
    print(f"At rest {rest.y[4]:.1%} of the kinase is active.")
    print(f"The totals of receptor and kinase: {rest.y[1:3].sum():.9f}, {rest.y[3:5].sum():.9f}")
    res = model.solve(
        TIMES[[0, -1]], rest, P, t_eval=TIMES, doses=[STIMULUS], sensitivities="p", wrt=WRT
    )
    print(f"It peaks at {res.y[4].max():.1%}, at t = {res.t[res.y[4].argmax()]:g} minutes.")

    with panels(2, output) as (response, control):
        for index, name in ((0, "ligand"), (4, "active kinase"), (5, "phosphatase")):
            response.plot(res.t, res.y[index], label=name)
        response.set(title="Rest, stimulus and adaptation", xlabel="minutes")
        response.legend()
        for name, column in zip(WRT, res.dy_dp[4], strict=True):
            control.plot(res.t, P[name] * column / res.y[4], label=name)
        control.set(title="d log(active kinase) / d log(parameter)", xlabel="minutes")
        control.legend()
    return rest, res


if __name__ == "__main__":
    main()
