"""Solvers that never call Python, set up from a problem's Python `fun`.

CasADi records `fun` as a list of scalar operations, from which each peer gets its own source.
They are imported on use, to keep them out of the processes that measure memory.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from cases import Case

# (rtol, atol) -> the states as columns, or None. With parameters, also the derivatives by them.
Runner = Callable[[float, float], Any]
MAX_STEPS = 10**6
FORMS = {
    "ADD": "{} + {}", "SUB": "{} - {}", "MUL": "{} * {}", "DIV": "{} / {}", "NEG": "-{}",
    "SQ": "{0} * {0}", "TWICE": "2 * {}", "INV": "1 / {}",
}  # fmt: skip


def _symbolic(case: Case, count: int) -> dict[str, Any]:
    import casadi

    t, y, p = (casadi.SX.sym("x", size) for size in (1, case.problem.y0.size, count))
    arguments = [casadi.vertsplit(each) for each in (y, p) if each.numel()]
    return {"t": t, "x": y, "p": p, "ode": casadi.vertcat(*case.problem.fun(t, *arguments))}


def _listing(case: Case, state: str, count: int = 0) -> tuple[list[tuple[str, str]], list[str]]:
    """Return the lines (name, expression) of `fun`, and the name of each result."""
    import casadi

    *inputs, slope = _symbolic(case, count).values()
    function = casadi.Function("f", inputs, [casadi.densify(slope)])
    forms = {getattr(casadi, f"OP_{name}"): form for name, form in FORMS.items()}
    lines, results, held = [], {}, {}
    for k in range(function.n_instructions()):
        kind, args = function.instruction_id(k), function.instruction_input(k)
        out = function.instruction_output(k)
        if kind == casadi.OP_OUTPUT:
            results[out[1]] = held[args[0]]
        elif kind == casadi.OP_INPUT:
            held[out[0]] = ("t", state, "p{}")[args[0]].format(args[1])
        elif kind == casadi.OP_CONST:
            held[out[0]] = f"({function.instruction_constant(k):.17e})"
        else:
            lines.append((f"w{k}", forms[kind].format(*(held[arg] for arg in args))))
            held[out[0]] = f"w{k}"
    return lines, [results[i] for i in range(len(results))]


def cyrk(method: str, case: Case) -> Runner:
    """Set up the C++ version of SciPy's LSODA or Radau, calling machine code from Numba."""
    import CyRK
    from numba import njit

    lines, results = _listing(case, "y[{}]")
    body = [f"{name} = {text}" for name, text in lines]
    body += [f"dy[{i}] = {name}" for i, name in enumerate(results)]
    space: dict[str, Any] = {}
    exec("def f(dy, t, y, args):\n    " + "\n    ".join(body), space)
    code, problem = CyRK.cyjit(space["f"]), case.problem

    @njit
    def solve(address: int, span: Any, y0: Any, times: Any, rtol: float, atol: float) -> Any:
        result = CyRK.nbsolve2_ivp(address, span, y0, method, times, False, None, rtol, atol)
        success, y = result.success, result.y.copy()
        result.free()
        return success, y

    def run(rtol: float, atol: float) -> np.ndarray | None:
        success, y = solve(code.address, problem.t_span, problem.y0, case.times, rtol, atol)
        return y if success and y.shape[1] == len(case.times) else None

    return run


def diffsol(case: Case, p: np.ndarray | None = None) -> Runner:
    """Set up BDF in Rust, with the function and its exact Jacobian compiled by LLVM."""
    import pydiffsol

    def vector(name: str, values: np.ndarray) -> str:
        return ", ".join(f"{name}{i} = {value:.17e}" for i, value in enumerate(values))

    lines, results = _listing(case, "y{}", 0 if p is None else len(p))
    code = [] if p is None else [f"in_i {{ {vector('p', p)} }}"]
    code.append(f"u_i {{ {vector('y', case.problem.y0)} }}")
    code += [f"{name} {{ {text} }}" for name, text in lines]
    code.append(f"F_i {{ {', '.join(results)} }}")
    ode = pydiffsol.Ode("\n".join(code), matrix_type=pydiffsol.nalgebra_dense)
    ode.options.min_timestep, ode.options.max_error_test_failures = 1e-30, MAX_STEPS

    def run(rtol: float, atol: float) -> Any:
        ode.rtol, ode.atol = rtol, atol
        if p is None:
            return ode.solve_dense(np.empty(0), case.times).ys
        ode.sens_rtol, ode.sens_atol = rtol, atol
        return np.stack(ode.solve_fwd_sens(p, case.times).sens, axis=1)

    return run


def cvodes(case: Case, p: np.ndarray | None = None) -> Runner:
    """Set up SUNDIALS on CasADi's virtual machine, with its exact sparse Jacobian."""
    import casadi

    problem, equation = case.problem, _symbolic(case, 0 if p is None else len(p))

    @cache
    def integrator(rtol: float, atol: float) -> Any:
        options = {"reltol": rtol, "abstol": atol, "max_num_steps": MAX_STEPS}
        options.update(disable_internal_warnings=True, show_eval_warnings=False)
        made = casadi.integrator("i", "cvodes", equation, problem.t_span[0], case.times, options)
        return made if p is None else made.factory("s", ["x0", "p"], ["jac:xf:p"])

    def run(rtol: float, atol: float) -> Any:
        if p is None:
            return integrator(rtol, atol)(x0=problem.y0)["xf"].full()
        flat = integrator(rtol, atol)(problem.y0, p).full()
        return flat.reshape(len(case.times), -1, len(p)).transpose(1, 2, 0)

    return run
