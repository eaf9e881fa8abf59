"""Times 100 oral doses: `Model` against libroadrunner's events and a restart loop around odeint.

Each solver gets the loosest tolerance at which its error is 1e-6, in units of the largest value of
each component. Set-up and compilation are not timed. A second table shows how the time grows with
the number of doses.
"""

from __future__ import annotations

import ast
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
import roadrunner
from scipy.integrate import odeint

from vtd_ivp import Dose, Model

DOSES, INTERVAL, AMOUNT, ERROR = 100, 12.0, 100.0, 1e-6
TIMES = INTERVAL * (np.arange(2 * DOSES) + 0.4) / 2
P = {"ka": 1.3, "k12": 0.5, "k21": 0.2, "ke": 0.15, "km": 20.0, "kon": 5.0, "koff": 2.0}
EXCHANGE = "ka * gut - k12 * blood + k21 * tissue"
COMMON = {
    "gut": "-ka * gut",
    "blood": f"{EXCHANGE} - ke * blood",
    "tissue": "k12 * blood - k21 * tissue",
}
BINDING = "kon * blood * (1 - bound) - koff * bound"
MODELS = {
    "linear": COMMON,
    "saturated": COMMON | {"blood": f"{EXCHANGE} - 100 * ke * blood / (km + blood)"},
    "receptor": COMMON
    | {"blood": f"{COMMON['blood']} - ({BINDING})", "bound": f"{BINDING} - bound"},
}
OPERATORS = {
    ast.Add: "plus",
    ast.Sub: "minus",
    ast.USub: "minus",
    ast.Mult: "times",
    ast.Div: "divide",
}
Solve = Callable[[float], np.ndarray]


def function_of(slopes: dict[str, str]) -> Callable[..., Any]:
    names: dict[str, Any] = {}
    unpack = f"{', '.join(slopes)} = y; {', '.join(P)} = p"
    exec(f"def fun(t, y, p): {unpack}; return [{', '.join(slopes.values())}]", names)
    return names["fun"]


def ours(slopes: dict[str, str], doses: int = DOSES) -> Solve:
    model = Model(function_of(slopes), doses=[Dose(0, AMOUNT, INTERVAL * np.arange(doses))])
    arguments = (0, INTERVAL * doses), np.zeros(len(slopes)), np.array([*P.values()])
    times = TIMES * doses / DOSES
    return lambda rtol: model.solve(*arguments, t_eval=times, rtol=rtol, atol=rtol).y


def restarts(slopes: dict[str, str]) -> Solve:
    fun, p = function_of(slopes), tuple(P.values())

    def solve(rtol: float) -> np.ndarray:
        y, rows = np.zeros(len(slopes)), []
        for index, inside in enumerate(TIMES.reshape(DOSES, -1)):
            y[0] += AMOUNT
            times = [index * INTERVAL, *inside, (index + 1) * INTERVAL]
            path = odeint(fun, y, times, (p,), rtol=rtol, atol=rtol, tfirst=True, mxstep=10**6)
            y = path[-1]
            rows.append(path[1:-1].copy())
        return np.vstack(rows).T

    return solve


def mathml(node: Any) -> str:
    if isinstance(node, ast.Name | ast.Constant):
        return f"<ci>{node.id}</ci>" if isinstance(node, ast.Name) else f"<cn>{node.value}</cn>"
    parts = [node.operand] if isinstance(node, ast.UnaryOp) else [node.left, node.right]
    return f"<apply><{OPERATORS[type(node.op)]}/>{''.join(map(mathml, parts))}</apply>"


def events(slopes: dict[str, str]) -> Solve:
    """One event that moves its own time on, which is faster than an event for each dose."""

    def math(text: str, tree: str = "") -> str:
        tree = tree or mathml(ast.parse(text, mode="eval").body)
        return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{tree}</math>'

    clock = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
    values = P | dict.fromkeys(slopes, 0.0) | {"gut": AMOUNT, "due": INTERVAL}
    changes = {"gut": f"gut + {AMOUNT}", "due": f"due + {INTERVAL}"}
    runner = roadrunner.RoadRunner(
        '<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1">'
        "<model><listOfParameters>"
        + "".join(f'<parameter id="{k}" value="{v}" constant="false"/>' for k, v in values.items())
        + "</listOfParameters><listOfRules>"
        + "".join(f'<rateRule variable="{k}">{math(v)}</rateRule>' for k, v in slopes.items())
        + '</listOfRules><listOfEvents><event useValuesFromTriggerTime="true">'
        + '<trigger initialValue="true" persistent="true">'
        + math("", f"<apply><geq/>{clock}<ci>due</ci></apply>")
        + "</trigger><listOfEventAssignments>"
        + "".join(
            f'<eventAssignment variable="{k}">{math(v)}</eventAssignment>'
            for k, v in changes.items()
        )
        + "</listOfEventAssignments></event></listOfEvents></model></sbml>"
    )
    runner.timeCourseSelections, times = list(slopes), [0.0, *TIMES]

    def solve(rtol: float) -> np.ndarray:
        runner.resetAll()
        runner.integrator.relative_tolerance = runner.integrator.absolute_tolerance = rtol
        return np.array(runner.simulate(times=times))[1:].T

    return solve


def tuned(solve: Solve, reference: np.ndarray) -> Callable[[], Any]:
    sizes = abs(reference).max(axis=1, keepdims=True)
    for rtol in 10 ** -np.arange(3, 12, 0.25):
        if (abs(solve(rtol) - reference) <= ERROR * sizes).all():
            return partial(solve, rtol)
    raise RuntimeError("The error is out of reach.")


def seconds(calls: list[Callable[[], Any]], rounds: int = 15) -> np.ndarray:
    """Return the least time of each call, from rounds in which they take turns."""
    times = np.zeros((rounds, len(calls)))
    for index in np.ndindex(times.shape):
        start = perf_counter()
        calls[index[1]]()
        times[index] = perf_counter() - start
    return times.min(axis=0)


def main() -> None:
    print("Model       ms   speed over libroadrunner   over odeint")
    for name, slopes in MODELS.items():
        reference = restarts(slopes)(1e-13)
        times = seconds([tuned(make(slopes), reference) for make in (ours, events, restarts)])
        print(
            f"{name:9}{1e3 * times[0]:6.2f}{times[1] / times[0]:26.1f}{times[2] / times[0]:14.1f}"
        )
    counts = [100, 1000, 10_000]
    times = seconds([partial(ours(COMMON, count), ERROR) for count in counts], 3)
    for count, time in zip(counts, times, strict=True):
        print(f"{count:6} doses: {1e6 * time / count:.1f} microseconds for each")


if __name__ == "__main__":
    main()
