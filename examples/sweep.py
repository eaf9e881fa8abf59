"""Sweep the parameter of the van der Pol oscillator on a dask.distributed cluster.

One member raises an exception on purpose, and the others are kept. The workers of your own
cluster need the same version of vtd_ivp, because the work goes to them as pickles.
"""

from __future__ import annotations

import logging

import numpy as np
from _figure import command_line, panels
from distributed import Client

from vtd_ivp import Model

DAMPINGS = np.array([1.0, 3.0, -1.0, 10.0])  # the model refuses the negative one
TIMES = np.linspace(0, 80, 8001)
LOCAL_CLUSTER = {
    "n_workers": 2,
    "threads_per_worker": 1,  # a Python `fun` holds the GIL, so only processes run in parallel
    "host": "127.0.0.1",
    # Dask serves its status pages even without a dashboard, so keep those on loopback too.
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "silence_logs": logging.CRITICAL,  # failures are reported below
}


def oscillator(t: float, y: np.ndarray, p: np.ndarray) -> list[float]:
    if p[0] < 0:
        raise ValueError("the damping must not be negative")
    return [y[1], p[0] * (1 - y[0] ** 2) * y[1] - y[0]]


def last_period(x: np.ndarray) -> tuple[float, float]:
    """Return the last two times at which x rises through zero."""
    rising = np.flatnonzero((x[:-1] < 0) & (x[1:] >= 0))[-2:]
    return tuple(np.interp(0, x[i : i + 2], TIMES[i : i + 2]) for i in rising)


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--scheduler", help="address of a scheduler; by default start a local one")
    arguments = parser.parse_args()
    with Client(arguments.scheduler) if arguments.scheduler else Client(**LOCAL_CLUSTER) as client:
        many = Model(oscillator, rtol=1e-7).solve_many(
            TIMES[[0, -1]], [2, 0], DAMPINGS[:, None], t_eval=TIMES, executor=client.get_executor()
        )

    with panels(1, arguments.output) as axes:
        for mu, y, success, message in zip(
            DAMPINGS, many.y, many.success, many.message, strict=True
        ):
            if not success:
                print(f"mu = {mu:2g}: failed. {message}")
                continue
            start, end = last_period(y[0])
            print(f"mu = {mu:2g}: period {end - start:.4f}")
            axes.plot(
                (TIMES - start) / (end - start), y[0], label=f"mu = {mu:g}: {end - start:.2f}"
            )
        axes.set_xlim(0, 1)
        axes.set(title="One period of the van der Pol oscillator", xlabel="t / period", ylabel="x")
        axes.legend(title="period")


if __name__ == "__main__":
    main()
