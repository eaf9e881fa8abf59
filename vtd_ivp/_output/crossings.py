"""Finding all the crossings of events on a step's polynomial, however close together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._engine.interface import Polynomial
from .interpolant import Step

# An event is sampled about as often as a method of this order would need steps,
ORDER = 5
FEWEST, MOST = 6, 24
# more finely while it changes its sign at one sample in so many,
CROWDED, FINEST = 4, 500
# and then where it might dip to zero between samples, this many times at most.
REFINEMENTS = 60

Samples = tuple[list[float], list[float]]


def sample_count(polynomial: Polynomial) -> int:
    """Return the number of samples for the step that a polynomial has last estimated."""
    term = polynomial.term(ORDER) if polynomial.terms >= ORDER else 0.0
    return int(min(max(term ** (1.0 / ORDER), FEWEST), MOST))


def sample(
    events: Sequence[Callable[..., Any]], args: tuple[Any, ...], step: Step, count: int, before: Any
) -> list[Samples]:
    """Return times and values for each event, with every crossing between two neighbours.

    `before` is the state at the start, if that was another than the step's own.
    """
    times, states = _grid(step, count, before)
    result = []
    for event in events:
        samples = _values(event, args, times, states)
        finer = count
        while finer < FINEST and CROWDED * _changes(samples[1]) > finer:
            finer *= 2
            samples = _values(event, args, *_grid(step, finer, before))
        result.append(_refined(event, args, step, samples[0], samples[1]))
    return result


def _grid(step: Step, count: int, before: Any) -> tuple[list[float], Any]:
    h = step.end - step.start
    times = list(dict.fromkeys([*[step.start + h * i / count for i in range(count)], step.end]))
    states = step.at(np.array(times))
    if before is not None:
        states[0] = before
    return times, states


def _values(event: Any, args: tuple[Any, ...], times: list[float], states: Any) -> Samples:
    return list(times), [
        _number(event(t, y, *args)) for t, y in zip(times, states.copy(), strict=True)
    ]


def _changes(values: list[float]) -> int:
    return len([i for i in range(1, len(values)) if _sign(values[i]) != _sign(values[i - 1])])


def _refined(
    event: Any, args: tuple[Any, ...], step: Step, times: list[float], values: list[float]
) -> Samples:
    i, budget = 0, REFINEMENTS
    while i < len(times) - 1:
        middle = times[i] + (times[i + 1] - times[i]) / 2
        if budget and times[i] != middle != times[i + 1] and _may_dip(times, values, i):
            times.insert(i + 1, middle)
            values.insert(i + 1, _number(event(middle, step.at(np.array([middle]))[0], *args)))
            i, budget = max(i - 1, 0), budget - 1
        else:
            i += 1
    return times, values


def _number(value: Any) -> float:
    return value if isinstance(value, float) else np.asarray(value, dtype=float).item()


def _may_dip(times: list[float], values: list[float], i: int) -> bool:
    """Tell whether zero is within reach of the slopes to both sides of an interval.

    Near its minimum a function lies above both of these lines.
    """
    a, b = values[i], values[i + 1]
    sign, width = 1.0 if a + b > 0 else -1.0, times[i + 1] - times[i]
    a, b = sign * a, sign * b
    if not (a >= 0 and b >= 0 and a + b > 0):
        return False
    share = 0.0  # of the interval that the lines need to get down to zero
    for near, far, value in ((i, i - 1, a), (i + 1, i + 2, b)):
        if 0 <= far < len(times):
            fall = (sign * values[far] - value) * abs(width / (times[far] - times[near]))
            if not fall > 0:
                return False
            share += value / fall
    return share < 1 and len(times) > 2


def separating_times(samples: list[Samples]) -> list[float]:
    """Return times that leave no event two changes of sign between neighbours, in any order."""
    cuts = set()
    for times, values in samples:
        changed = False
        for i in range(1, len(times)):
            if _sign(values[i]) != _sign(values[i - 1]):
                # A cut just at a zero would have SciPy report that twice.
                if changed and values[i - 1] != 0:
                    cuts.add(times[i - 1])
                changed = True
    return list(cuts)


def _sign(value: float) -> int:
    return 1 if value > 0 else -1 if value < 0 else 0
