"""The campaign for derivatives: forward and adjoint, against differences of tight SciPy runs.

The reference restarts DOP853 at each dose, reset and switch, and knows nothing of this package.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import Any

import numpy as np
from campaign import table
from campaign_problems import between
from scipy.integrate import solve_ivp

from vtd_ivp import Dose, Model, Reset

Array = np.ndarray
Random = np.random.Generator
END, TOLERANCES = 4.0, (1e-3, 1e-6)
TIMES = np.array([0.437, 1.291, 2.573, END])
WAYS = [*product(("forward", "adjoint"), ("recorded", "plain"))]
WRONG, MOST_STEPS = 20, 5000  # tolerances; steps
TIGHT = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-14, "dense_output": True}


@dataclass
class Case:
    """A problem for `Model`, and a function of y0 and p that gives its states at `TIMES`."""

    fun: Callable[..., Any]
    y0: Array
    p: Array
    states: Callable[[Array, Array], Array]
    options: dict[str, Any] = field(default_factory=dict)


def network(rng: Random) -> tuple[Callable[..., Array], Array, Array]:
    """Four species under mass action, with the first five parameters as rates."""
    a, b, c, d = rng.permutation(4)

    def fun(t: float, y: Any, p: Any) -> Array:
        pairing, decay = p[0] * y[a] * y[b] - p[1] * y[c], p[2] * y[c] / (1 + y[d] ** 2)
        slopes = {a: p[3] - pairing, b: -pairing, c: pairing - decay, d: decay - p[4] * y[d]}
        return np.array([slopes[i] for i in range(4)])

    rates = between(rng, 0.2, 8, 5) * (rng.random(5) > 0.15)
    return fun, between(rng, 0.3, 3, 4) * (rng.random(4) > 0.25), rates


def pieces(fun: Any, y: Array, stops: Any, jump: Any = None, event: Any = None) -> Array:
    """Run `fun(t, y, middle of the piece, crossings so far)`, with jumps at stops and crossings."""
    rows, count = [], 0
    for start, end in pairwise(sorted({0.0, END, *(t for t in stops if 0 < t < END)})):
        middle, y = (start + end) / 2, jump(start, y) if jump and not event else y
        while start < end:
            root = None if event is None else event(count)
            res = solve_ivp(
                fun, (start, end), y, args=(middle, count),
                events=root, **TIGHT,
            )  # fmt: skip
            rows += [res.sol(t) for t in TIMES if start < t <= res.t[-1]]
            start, y = res.t[-1], res.y[:, -1]
            if res.status == 1:
                count, y = count + 1, jump(start, y) if jump else y
    return np.transpose(rows)


def crossing(function: Callable[[Array], float], direction: int) -> Any:
    def event(t: float, y: Array, *_: Any) -> float:
        return function(y)

    event.terminal, event.direction = True, direction  # type: ignore[attr-defined]
    return event


def smooth(rng: Random) -> Case:
    fun, y0, p = network(rng)
    return Case(fun, y0, p, lambda y0, p: pieces(lambda t, y, *_: fun(t, y, p), y0, []))


def dosed(rng: Random) -> Case:
    fun, y0, rates = network(rng)
    into, at = rng.integers(4, size=2).tolist(), np.sort(rng.uniform(0, 3, 3))
    doses = [
        Dose(into[0], lambda p: p[5], lambda p: at + p[6]),
        Dose(into[1], lambda p: p[5] ** 2, at[:2], lambda p: p[7]),
    ]

    def states(y0: Array, p: Array) -> Array:
        def fed(t: float, y: Array, middle: float, _: int) -> Array:
            running = np.sum((at[:2] < middle) & (middle < at[:2] + p[7]))
            return fun(t, y, p) + running * p[5] ** 2 / p[7] * np.eye(4)[into[1]]

        def bolus(t: float, y: Array) -> Array:
            return y + p[5] * np.eye(4)[into[0]] * (t in at + p[6])

        return pieces(fed, y0, [*at, *(at + p[6]), *(at + p[7])], bolus)

    return Case(fun, y0, np.append(rates, between(rng, 0.2, 2, 3)), states, {"doses": doses})


def switched(rng: Random) -> Case:
    """An input that is on for a time, and a rate that changes where a clock passes a threshold."""
    base, y0, rates = network(rng)
    kink = rng.random() < 0.3

    def slopes(t: float, y: Any, p: Any, on: Any, beyond: Any) -> Array:
        extra = beyond * (y[4] - p[7] if kink else 1.0)
        return np.array([*(base(t, y, p) + 2.0 * on - extra * y[:4]), 0.5 + y[0] ** 2])

    def fun(t: float, y: Any, p: Any) -> Array:
        on = 1.0 if p[5] < t < p[5] + p[6] else 0.0
        return slopes(t, y, p, on, 1.0 if y[4] > p[7] else 0.0)

    def states(y0: Array, p: Array) -> Array:
        return pieces(
            lambda t, y, middle, count: slopes(t, y, p, p[5] < middle < p[5] + p[6], count), y0,
            [p[5], p[5] + p[6]], None,
            lambda count: crossing(lambda y: 1.0 if count else y[4] - p[7], 1),
        )  # fmt: skip

    return Case(fun, np.append(y0, 0), np.append(rates, between(rng, 0.3, 1.8, 3)), states)


def firing(rng: Random) -> Case:
    """A fifth component fills up, and its discharge reads and changes the others."""
    base, y0, rates = network(rng)

    def fun(t: float, y: Any, p: Any) -> Array:
        return np.array([*base(t, y, p), 0.5 + y[0] / (1 + y[0])])

    def then(t: float, y: Any, p: Any) -> list[Any]:
        return [y[0] + p[6] * t, y[1] * y[4], y[2], y[3] / (1 + y[2]), 0.0]

    def states(y0: Array, p: Array) -> Array:
        return pieces(
            lambda t, y, *_: fun(t, y, p), y0, [], lambda t, y: np.array(then(t, y, p)),
            lambda count: crossing(lambda y: y[4] - p[5], 1),
        )  # fmt: skip

    resets = [Reset(then, when=lambda t, y, p: y[4] - p[5], direction=1)]
    p = np.append(rates, between(rng, 0.5, 1.5, 2))
    return Case(fun, np.append(y0, 0), p, states, {"resets": resets})


def algebraic(rng: Random) -> Case:
    """One of the above with a full mass matrix, and its last state repeated as algebraic."""
    case = [smooth, switched][rng.integers(2)](rng)
    n = len(case.y0)
    mixing = np.eye(n + 1) + rng.uniform(-0.2, 0.2, (n + 1, n + 1)) * (rng.random() < 0.5)

    def fun(t: float, y: Any, p: Any) -> Array:
        slopes = case.fun(t, np.array([*y[: n - 1], y[n]]), p)
        return mixing @ np.array([*slopes, y[n] ** 3 + y[n] - y[n - 1] ** 3 - y[n - 1]])

    def states(y0: Array, p: Array) -> Array:
        return case.states(y0[:n], p)[[*range(n), n - 1]]

    mass = mixing * (np.arange(n + 1) < n)
    return Case(fun, np.append(case.y0, case.y0[-1]), case.p, states, {"mass": mass})


FAMILIES = {each.__name__: each for each in (smooth, dosed, switched, firing, algebraic)}


def reference(case: Case) -> tuple[Array, Array]:
    """Return the derivatives by component, column and time, times the sizes; and those sizes."""
    point, m = np.append(case.p, case.y0), len(case.p)
    sizes = np.where(point == 0, 1, abs(point))
    ends = [
        [case.states(each[m:], each[:m]) for each in (point + move, point - move)]
        for move in np.diag(1e-5 * sizes)
    ]
    return np.stack([(up - down) / 2e-5 for up, down in ends], axis=1), sizes


def error(case: Case, right: Array, sizes: Array, mode: str, how: str, rtol: float) -> float:
    """Return the error in tolerances, or NaN if the run fails or warns."""
    options = {"rtol": rtol, "atol": rtol / 100, "t_eval": TIMES, "max_steps": MOST_STEPS}
    options |= {"adjoint": True} if mode == "adjoint" else {"sensitivities": ("p", "y0")}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = Model(case.fun, jit=how == "recorded", **case.options)
        res = model.solve((0, END), case.y0, case.p, **options)
    if caught or not res.success:
        return np.nan
    allowed = rtol * (abs(right).max(axis=(1, 2)) + 0.01)
    if mode == "forward":
        found = np.concatenate([res.dy_dp, res.dy_dy0], axis=1) * sizes[:, None]
        return (abs(found - right).max(axis=(1, 2)) / allowed).max()
    weights = np.random.default_rng(0).normal(size=res.y.shape)
    miss = np.concatenate(res.pullback(weights)) * sizes - np.einsum("it,ikt->k", weights, right)
    return abs(miss).max() / (allowed @ abs(weights).sum(axis=1))


def run(family: str, seed: int) -> dict[tuple[Any, ...], float]:
    case = FAMILIES[family](np.random.default_rng([seed, *family.encode()]))
    right, sizes = reference(case)
    return {
        (family, seed, *way, rtol): error(case, right, sizes, *way, rtol)
        for way, rtol in product(WAYS, TOLERANCES)
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 20), metavar=("FIRST", "END"))
    args = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        parts = pool.map(run, *zip(*product(args.families, range(*args.seeds)), strict=True))
        errors = {job: value for part in parts for job, value in part.items()}
    amiss = {job: value for job, value in errors.items() if not value <= WRONG}
    for job, value in amiss.items():
        print(*job, f"{value:.3g}", sep=" | ")
    rows = [["Family", *map(", ".join, WAYS)]]
    for family in args.families:
        rows.append([family])
        for way in WAYS:
            own = np.array(
                [v for job, v in errors.items() if (job[0], *job[2:4]) == (family, *way)]
            )
            rows[-1].append(f"{(own > WRONG).sum()} / {np.isnan(own).sum()} / {np.nanmax(own):.2g}")
    print(
        "Wrong successes / failures or warnings / worst error in tolerances", table(rows), sep="\n"
    )
    return len(amiss) > len(errors) / 200


if __name__ == "__main__":
    sys.exit(main())
