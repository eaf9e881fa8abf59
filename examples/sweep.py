"""Sweep the parameter of the van der Pol oscillator on a dask.distributed cluster.

One member raises an exception on purpose, and the others are kept. The workers of your own
cluster need the same version of vtd_ivp, because the solutions come back as pickles.
"""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
from _figure import command_line, panels
from distributed import Client
from scipy.integrate import solve_ivp

from vtd_ivp import VTDMethod, VTDSolution

DAMPINGS = (1.0, 3.0, -1.0, 10.0, 1000.0)  # the model refuses the negative one
LOCAL_CLUSTER = {
    "n_workers": 2,
    "threads_per_worker": 1,  # a Python `fun` holds the GIL, so only processes run in parallel
    "host": "127.0.0.1",
    # Dask serves its status pages even without a dashboard, so keep those on loopback too.
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "silence_logs": logging.CRITICAL,  # failures are reported below
}


def simulate(mu: float) -> tuple[Any, VTDSolution]:
    """Run on a worker: integrate over a few periods, and find where x rises through zero."""

    def fun(t: float, y: np.ndarray) -> list[float]:
        if mu < 0:
            raise ValueError("the damping must not be negative")
        return [y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]]

    def rising(t: float, y: np.ndarray) -> float:
        return y[0]

    rising.direction = 1
    span = (0, 30 + 7 * mu)
    res = solve_ivp(fun, span, [2.0, 0.0], VTDMethod, events=rising, dense_output=True, rtol=1e-6)
    if not res.success:
        raise RuntimeError(res.message)
    return res, VTDSolution(res.sol)


def sweep(client: Client) -> dict[float, tuple[Any, VTDSolution]]:
    """Return the members that succeeded, and report the others."""
    kept = {}
    for mu, future in zip(DAMPINGS, client.map(simulate, DAMPINGS), strict=True):
        if (error := future.exception()) is None:
            kept[mu] = future.result()
        else:
            print(f"mu = {mu:4g}: failed with {error!r}")
    return kept


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--scheduler", help="address of a scheduler; by default start a local one")
    arguments = parser.parse_args()
    with Client(arguments.scheduler) if arguments.scheduler else Client(**LOCAL_CLUSTER) as client:
        kept = sweep(client)

    phase = np.linspace(0, 1, 1000)
    with panels(1, arguments.output) as axes:
        for mu, (res, sol) in kept.items():
            start, end = res.t_events[0][-2:]
            period = end - start
            print(f"mu = {mu:4g}: period {period:.5f}, {sol.stats['steps']} steps")
            axes.plot(phase, sol(start + phase * period)[0], label=f"mu = {mu:g}: {period:.2f}")
        axes.set(title="One period of the van der Pol oscillator", xlabel="t / period", ylabel="x")
        axes.legend(title="period")


if __name__ == "__main__":
    main()
