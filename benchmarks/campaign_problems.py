"""Seeded families of problems whose solutions are known in closed form."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy import cos, exp, log, pi, sin, sqrt
from scipy.special import erf, wrightomega

Array = np.ndarray
Random = np.random.Generator
OUTPUTS = 40


@dataclass(frozen=True)
class Case:
    """A problem, and the leading components of its solution at some times.

    `size` is what counts as large in each component; `atol` is a hundredth of that times `rtol`.
    An error counts from `floor` times it on, where the problem allows no better.
    """

    fun: Callable[..., Any]
    span: tuple[float, float]
    y0: Any
    exact: Callable[[Array], Any]
    size: Any = 1.0
    options: dict[str, Any] = field(default_factory=dict)
    times: Array | None = None
    floor: float = 0.0

    def outputs(self) -> Array:
        if self.times is not None:
            return self.times
        shares = np.sort(np.random.default_rng(0).random(OUTPUTS - 1))
        return np.append(self.span[0] + shares * (self.span[1] - self.span[0]), self.span[1])


def between(rng: Random, low: float, high: float, size: int | None = None) -> Any:
    """Draw evenly on a logarithmic scale."""
    return exp(rng.uniform(log(low), log(high), size))


def rotation(rng: Random, n: int) -> Array:
    return np.linalg.qr(rng.standard_normal((n, n)))[0]


def wave(rng: Random, n: int) -> tuple[Callable, Callable]:
    """Return a smooth path that stays near 2, and its slope."""
    speed, phase = between(rng, 0.3, 3, n), rng.uniform(0, 2 * pi, n)
    return (lambda t: 2 + sin(speed * t + phase)), (lambda t: speed * cos(speed * t + phase))


def tabulated(path: Callable) -> Callable[[Array], Array]:
    return lambda times: np.transpose([path(t) for t in times])


def stiff_linear(rng: Random) -> Case:
    n = int(rng.integers(2, 9))
    rates, basis = between(rng, 0.1, 1e6, n), rotation(rng, n) * between(rng, 0.5, 2, n)
    matrix, (path, slope) = -basis * rates @ np.linalg.inv(basis), wave(rng, n)
    off = rng.uniform(-0.3, 0.3, n)
    return Case(
        lambda t, y: matrix @ (y - path(t)) + slope(t), (0, 10), path(0) + basis @ off,
        tabulated(lambda t: path(t) + basis @ (off * exp(-rates * t))),
    )  # fmt: skip


def stiff_nonlinear(rng: Random) -> Case:
    """Logistic growth at many rates, in turned coordinates."""
    n = int(rng.integers(2, 7))
    rates, turn, start = between(rng, 0.1, 1e5, n), rotation(rng, n), between(rng, 0.2, 3, n)

    def fun(t: float, y: Array) -> Array:
        u = turn.T @ y
        return turn @ (rates * u * (1 - u))

    exact = tabulated(lambda t: turn @ (1 / (1 + (1 / start - 1) * exp(-rates * t))))
    return Case(fun, (0, 30), turn @ start, exact, 10.0, times=np.geomspace(1e-6, 30, OUTPUTS))


def kinetics(rng: Random) -> Case:
    """A + B <-> C beside a closed chain of isomers, far into their rest."""
    n, (a, b), on = int(rng.integers(3, 7)), between(rng, 0.5, 200, 2), between(rng, 1e-2, 1e7)
    off, end = on * between(rng, 1e-2, 1e2), between(rng, 1e2, 1e13)
    middle = (a + b + off / on) / 2
    high = middle + sqrt(middle**2 - a * b)
    low = a * b / high
    shares, flows = between(rng, 0.05, 1, n), between(rng, 1e-1, 1e3, n - 1)
    links = np.diff(np.eye(n), axis=0) / sqrt(shares)
    rates, modes = np.linalg.eigh(links.T * flows @ links)
    rates[0] = 0

    def fun(t: float, y: Array) -> list:
        bound = on * y[0] * y[1] - off * y[2]
        moved = [0, *(flows * (y[3:-1] / shares[:-1] - y[4:] / shares[1:])), 0]
        return [-bound, -bound, bound, *(moved[i] - moved[i + 1] for i in range(n))]

    def exact(t: float) -> list:
        fading = exp(-on * (high - low) * t)
        c = low * high * (1 - fading) / (high - low * fading)
        chain = sqrt(shares) * (modes @ (exp(-rates * t) * modes[0] / sqrt(shares[0])))
        return [a - c, b - c, c, *chain]

    times = np.geomspace(1e-8, end, OUTPUTS)
    return Case(fun, (0, end), [a, b, 0, *np.eye(n)[0]], tabulated(exact), 0.1, times=times)


def depletion(rng: Random) -> Case:
    """Saturated uptake of a substrate, or a drug that washes out of a fractional Hill term."""
    if rng.random() < 0.6:
        start, half = between(rng, 1, 100), between(rng, 1e-7, 1e-1)

        def left(t: Array) -> list:
            return [half * wrightomega(log(start / half) + start * (1 - t) / half).real]

        return Case(lambda t, y: -start * y / (half + y), (0, 3), [start], left, 10 * start)
    power, dose = rng.uniform(0.5, 0.95), rng.choice([0.0, 1.0])
    return Case(
        lambda t, y: [-y[0], y[0] ** power - power * y[1], 1 - y[2]], (0, 200), [dose, 0, 0],
        lambda t: [dose * exp(-t), dose * t * exp(-power * t), 1 - exp(-t)], 10.0,
    )  # fmt: skip


def crossings(rng: Random) -> Case:
    """A membrane whose current is 0/0 at zero passes through it again and again."""
    scale, rate, speed = between(rng, 5, 50), between(rng, 0.5, 100), between(rng, 0.5, 3)

    def current(v: Any) -> Any:
        return v / (1 - exp(-v / scale))

    def fun(t: float, y: Array) -> Array:
        v = -60 * cos(speed * t) + 7
        return 60 * speed * sin(speed * t) + rate * (current(v) - current(y) + v - y)

    return Case(fun, (0, 6), [-53.0], lambda t: [7 - 60 * cos(speed * t)], 500.0)


def lagged(rate: float, edges: Array, jumps: Array, bends: Array) -> Callable[[Array], list]:
    """Return what a lag makes of an input that jumps and bends at some times."""

    def exact(t: Array) -> list:
        since = np.maximum(t[:, None] - edges, 0)
        risen = -np.expm1(-rate * since)
        return [1 + risen @ jumps + (since - risen / rate) @ bends]

    return exact


def switches_in_time(rng: Random) -> Case:
    count, rate = int(rng.integers(1, 12)), between(rng, 0.1, 1e6)
    edges = np.cumsum(rng.uniform(0.5, 1.5, count))
    sizes, kinks = between(rng, 1e-3, 1, count), rng.random(count) < 0.5
    jumps, bends = sizes * ~kinks, sizes * kinks

    def fun(t: float, y: Array) -> Array:
        return rate * (1 + (t > edges) @ jumps + np.maximum(t - edges, 0) @ bends - y)

    return Case(fun, (0, edges[-1] + 1), [1.0], lagged(rate, edges, jumps, bends))


def switches_in_state(rng: Random) -> Case:
    kind, level = rng.integers(4), rng.uniform(0.2, 0.9)
    if kind == 0:  # a rate of decay changes
        factor = between(rng, 0.2, 5)
        return Case(
            lambda t, y: -y * np.where(y > level, 1, factor), (0, 3), [1.0],
            lambda t: [exp(-t - (factor - 1) * np.maximum(t + log(level), 0))],
        )  # fmt: skip
    if kind == 1:  # a flow sets in smoothly
        power, gain = int(rng.integers(1, 4)), between(rng, 0.1, 30)
        return Case(
            lambda t, y: [1.0, gain * max(y[0] - 5 * level, 0) ** power], (0, 20), [0.0, 1.0],
            lambda t: [t, 1 + gain * np.maximum(t - 5 * level, 0) ** (power + 1) / (power + 1)],
        )  # fmt: skip
    if kind == 2:  # a relay keeps a mass swinging
        quarter = sqrt(2 * level)

        def swing(t: Array) -> list:
            half = np.round(t / (2 * quarter))
            return [(-1) ** half * (level - (t - 2 * quarter * half) ** 2 / 2)]

        return Case(lambda t, y: [y[1], -np.sign(y[0])], (0, 15), [level, 0], swing, 50.0)
    rate = between(rng, 1, 1e9)  # a fast follower of a comparator
    return Case(
        lambda t, y: [-y[0], rate * (1 + (y[0] < level) - y[1])], (0, 4), [1.0, 1.0],
        lambda t: [exp(-t), 1 - np.expm1(-rate * np.maximum(t + log(level), 0))],
    )  # fmt: skip


def pulses(rng: Random) -> Case:
    """A train of square, smooth or half-wave pulses, of which the first cannot be missed."""
    kind, period, count = rng.integers(3), between(rng, 0.5, 20), int(rng.integers(3, 9))
    span, width = (0, period * count), period * between(rng, 0.01, 0.2)
    starts = period * np.arange(count + 1)
    if kind == 0:
        return Case(
            lambda t, y: [(t % period < width) / width], span, [1.0],
            lambda t: [1 + np.clip((t[:, None] - starts) / width, 0, 1).sum(axis=1)],
        )  # fmt: skip
    if kind == 1:
        return Case(
            lambda t, y: [exp(-(((t - starts) / width) ** 2)).sum() * 2 / (sqrt(pi) * width)],
            span, [1.0],
            lambda t: [1 + (erf((t[:, None] - starts) / width) + erf(starts / width)).sum(axis=1)],
        )  # fmt: skip

    def charge(t: Array) -> list:
        whole, angle = np.divmod(2 * pi * t / period, 2 * pi)
        return [2 + 2 * whole - cos(np.minimum(angle, pi))]

    return Case(
        lambda t, y: [2 * pi / period * max(sin(2 * pi * t / period), 0)], span, [1], charge
    )


def rest(rng: Random) -> Case:
    """An equilibrium that is or becomes unstable, of which only the end is certain."""
    if rng.random() < 0.5:
        rate, seed = between(rng, 1, 1e3), between(rng, 1e-13, 1e-8)
        return Case(
            lambda t, y: rate * (y - 1) * (2 - y), (0, 500), [1 + seed], lambda t: [2 + 0 * t],
            times=np.array([500.0]),
        )  # fmt: skip
    speed, bias = between(rng, 0.3, 2), between(rng, 1e-4, 1e-2)
    busy = float(rng.random() < 0.5)  # whether something else keeps moving

    def hopf(t: float, y: Array) -> list:
        squared = y[1] ** 2 + y[2] ** 2
        growth = min(t, 200) / 100 - 1 - squared
        swing = growth * y[1] - speed * y[2] + bias, growth * y[2] + speed * y[1]
        return [squared - y[0], *swing, busy * cos(t / 10)]

    end = np.array([400.0])
    return Case(hopf, (0, 400), [0, 0, 0, 0], lambda t: [1 + 0 * t], 0.1, times=end, floor=0.03)


def held_at_zero(rng: Random) -> Case:
    """A store that runs dry and fills again; Skorokhod's reflection gives its content."""
    drain, start, speed = rng.uniform(0.1, 0.6), rng.uniform(0, 1), between(rng, 0.3, 3)

    def exact(t: Array) -> list:
        x = speed * t
        low = np.maximum(2 * pi * np.floor((x + np.arccos(drain)) / (2 * pi)) - np.arccos(drain), 0)
        now, lowest = (start + sin(each) - drain * each for each in (x, low))
        return [now - np.minimum(np.minimum(now, lowest), 0)]

    return Case(
        lambda t, y: [speed * (cos(speed * t) - drain)], (0, 20 / speed), [start], exact, 50.0,
        {"nonnegative": True},
    )  # fmt: skip


def index_one(rng: Random) -> Case:
    kind = rng.integers(4)
    if kind == 0:  # a mass matrix without a row of zeros
        n = int(rng.integers(2, 8))
        turn, (path, slope) = rotation(rng, n), wave(rng, n)
        mass = turn * (np.arange(n) < rng.integers(1, n)) * between(rng, 1e-4, 1, n) @ turn.T

        def fun(t: float, y: Array) -> Array:
            return mass @ slope(t) + path(t) - y + (path(t) ** 3 - y**3) / 10

        return Case(fun, (0, 8), path(0), tabulated(path), options={"mass": mass})
    options = {"mass": [1, 0]}
    if kind == 1:  # a comparator
        level = rng.uniform(0.2, 0.9)
        return Case(
            lambda t, y: [1 + y[1], (y[0] > level) - y[1]], (0, 2), [0.0, 0.0],
            lambda t: [t + np.maximum(t - level, 0)], options=options,
        )  # fmt: skip
    if kind == 2:  # an unknown beside a large offset
        offset = between(rng, 1e2, 1e6)
        return Case(
            lambda t, y: [1 - y[0], (y[1] + offset) - (offset + y[0])], (0, 5), [0.0, 0.0],
            lambda t: [1 - exp(-t)] * 2, options=options, floor=1e-14 * offset,
        )  # fmt: skip
    on, off = between(rng, 1, 1e3), between(rng, 1e-3, 1)  # a diode

    def charge(t: Array) -> list:
        whole, angle = np.divmod(t, 2 * pi)
        forward, back = 1 - cos(np.minimum(angle, pi)), 1 + cos(np.maximum(angle, pi))
        return [(2 * whole + forward) / on - (2 * whole + back) / off]

    return Case(
        lambda t, y: [y[1], (on if y[1] > 0 else off) * y[1] - sin(t)], (0, 10), [0.0, 0.0],
        charge, 10 / off, options,
    )  # fmt: skip


def bead(rng: Random, index: int) -> Case:
    """A bead on a ring, which a force drives along a known path against a spring and friction."""
    swing, speed, spring = rng.uniform(0.3, 2), between(rng, 0.5, 3), between(rng, 1, 100)

    def motion(t: Any) -> tuple:
        angle, turning = swing * sin(speed * t), swing * speed * cos(speed * t)
        return sin(angle), -cos(angle), turning * cos(angle), turning * sin(angle), turning**2

    def fun(t: float, w: Array) -> list:
        (x, y, u, v, tension), (x0, y0, u0, v0, _) = w, motion(t)
        push = -swing * speed**2 * sin(speed * t)
        return [
            u, v,
            -push * y0 + spring * (x0 - x) + u0 - u - tension * x,
            push * x0 + spring * (y0 - y) + v0 - v - tension * y,
            x * x + y * y - 1 if index == 3 else x * u + y * v,
        ]  # fmt: skip

    options = {"mass": [1, 1, 1, 1, 0], "var_index": [1, 1, index - 1, index - 1, index]}
    return Case(fun, (0, 5), motion(0.0), lambda t: motion(t)[:2], 50.0, options)


def rounding(rng: Random) -> Case:
    """A fast follower in single precision, or of a ramp that starts at a late time."""
    rate = between(rng, 1e2, 1e7)
    if rng.random() < 0.5:
        path, slope = wave(rng, 2)

        def single(t: float, y: Array) -> Array:
            return rate * (path(t) - y.astype(np.float32)) + slope(t)

        return Case(single, (0, 5), path(0), tabulated(path), floor=1e-6)
    start = between(rng, 1e2, 1e6)
    ramp = lagged(rate, np.array([start]), np.zeros(1), np.ones(1))
    return Case(
        lambda t, y: rate * (max(t - start, 0.0) - y), (0, start + 5), [0.0],
        lambda t: [ramp(t)[0] - 1], 1e-6, times=start + np.linspace(0.5, 5, 10),
    )  # fmt: skip


def bad_scaling(rng: Random) -> Case:
    """Another family in awkward units of its components, its equations and the time."""
    family = (stiff_linear, stiff_nonlinear, kinetics, switches_in_state, index_one)
    case = family[rng.integers(len(family))](rng)
    n, pace = len(case.y0), 2.0 ** int(rng.integers(-30, 30))
    units, rows, options = between(rng, 1e-9, 1e9, n), None, dict(case.options)
    if "mass" in options:
        rows, mass = between(rng, 1e-9, 1e9, n), np.array(options["mass"], float)
        options["mass"] = rows[:, None] * (np.diag(mass) if mass.ndim == 1 else mass) / units
    factors = pace * (units if rows is None else rows)

    def exact(t: Array) -> Array:
        values = np.array(case.exact(t * pace))
        return units[: len(values), None] * values

    return replace(
        case, fun=lambda t, y: factors * np.array(case.fun(t * pace, y / units)), exact=exact,
        span=(0, case.span[1] / pace), y0=units * case.y0, size=units * case.size, options=options,
        times=case.outputs() / pace,
    )  # fmt: skip


FAMILIES: dict[str, Callable[[Random], Case]] = {
    "stiff linear": stiff_linear,
    "stiff nonlinear": stiff_nonlinear,
    "kinetics": kinetics,
    "depletion": depletion,
    "crossings": crossings,
    "switches in time": switches_in_time,
    "switches in state": switches_in_state,
    "pulses": pulses,
    "rest": rest,
    "held at zero": held_at_zero,
    "index 1": index_one,
    "index 2": lambda rng: bead(rng, 2),
    "index 3": lambda rng: bead(rng, 3),
    "rounding": rounding,
    "bad scaling": bad_scaling,
}


def draw(family: str, seed: int) -> Case:
    return FAMILIES[family](np.random.default_rng([seed, *family.encode()]))
