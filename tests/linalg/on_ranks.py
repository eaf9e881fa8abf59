"""What `test_ranks.py` runs under mpiexec. A failure on any rank aborts all."""

import itertools
import warnings

import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator, splu

from vtd_ivp import Model, VTDMethod

COMM = MPI.COMM_WORLD
# 47 unknowns make GMRES restart. Three ranks get fewer: on two cores each reduction is slow.
N = 47 if COMM.size < 3 else 13
LAST = COMM.rank == COMM.size - 1
EDGES = [0, *[3, 2 * N // 3][: COMM.size - 1], N]
MINE = slice(*EDGES[COMM.rank : COMM.rank + 2])
X = np.arange(1, N + 1) / (N + 1)
STIFFNESS = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (N, N), format="csr") * (N + 1) ** 2
MASS = sparse.diags([1 / 6, 2 / 3, 1 / 6], [-1, 0, 1], (N, N), format="csr")
Y0, TIMES = np.sin(np.pi * X) + X, np.linspace(0, 1, 11)
TOLERANCES = {"rtol": 1e-6, "atol": 1e-8}


def whole(part):
    return np.concatenate(COMM.allgather(part))


def heat(t, y):
    return -0.1 * (STIFFNESS @ y) - y**3 + 4 * (t > 0.5) * (X > 0.7)


def heat_jac(t, y):
    return -0.1 * STIFFNESS - sparse.diags(3 * y**2)


def spread(function):
    return lambda t, y: function(t, whole(y))[MINE]


def operator(matrix):
    size = MINE.stop - MINE.start
    return LinearOperator((size, size), lambda v: (matrix @ whole(v))[MINE], dtype=float)


def blocks(t, y, gamma):
    return splu(sparse.csc_matrix((MASS + 0.1 * gamma * STIFFNESS)[MINE, MINE])).solve


def run(fun=None, y0=Y0[MINE], span=(0, 1), **options):
    options = {**TOLERANCES, "dense_output": True, "comm": COMM, **options}
    res = solve_ivp(fun or spread(heat), span, y0, VTDMethod, **options)
    seen = COMM.allgather((res.status, res.t.tolist(), res.nfev))
    assert all(each == seen[0] for each in seen)
    return res


def compare(res, fun=heat, y0=Y0, **options):
    serial = solve_ivp(fun, (0, 1), y0, VTDMethod, TIMES, rtol=1e-10, atol=1e-12, **options)
    assert res.success, res.message
    assert np.allclose(res.sol(TIMES), serial.y[MINE], rtol=3e-6, atol=3e-8)


def case_differences_and_tstops():
    res = run(tstops=[0.5])
    assert 0.5 in res.t
    compare(res)


def case_a_jump_on_one_rank_is_found():
    compare(run())


def case_operators_and_preconditioner():
    def jac(t, y):
        return operator(heat_jac(t, whole(y)))

    compare(run(jac=jac, mass=operator(MASS), preconditioner=blocks), mass=MASS)


def case_local_mass_and_tolerances():
    compare(run(mass=(1 + X)[MINE], rtol=1e-9 if LAST else 1e-6), mass=1 + X)


def case_complex():
    def fun(t, y):
        return -(0.01 + 0.01j) * (STIFFNESS @ y) + 1j * abs(y) ** 2 * y

    compare(run(spread(fun), Y0[MINE] + 0j), fun, Y0 + 0j)


def case_a_species_is_used_up_on_one_rank():
    res = run(lambda t, y: -y / (1e-4 + y), (1 + 20 * X)[MINE], (0, 3), rtol=1e-3, atol=1e-6)
    assert np.allclose(res.y[:, -1], np.maximum(20 * X - 2, 0)[MINE], atol=2e-3)


def case_an_unstable_equilibrium_on_one_rank():
    rates = np.where(X > 0.9, 1.0, -100.0)[MINE]
    res = run(lambda t, y: rates * y - y**3, np.full(len(rates), 1e-14), (0, 100))
    assert np.allclose(res.y[:, -1], rates > 0, atol=1e-5)


def case_events():
    def event(t, y):
        return COMM.allreduce(y.sum()) / N - 0.64

    event.terminal = True
    res = run(events=event)
    assert res.status == 1 and whole(res.y[:, -1]).mean() == pytest.approx(0.64)


def case_nan_on_one_rank():
    res = run(lambda t, y: spread(heat)(t, y) * (np.nan if LAST and t > 0.3 else 1))
    assert res.status == -1 and res.t[-1] == pytest.approx(0.3) and "NaN" in res.message
    with pytest.raises(ValueError, match="finite"):
        run(lambda t, y: y * (np.nan if LAST else 1))


def case_a_solve_fails_on_one_rank():
    counter = itertools.count()

    def fail(*_):
        raise RuntimeError("no")

    def preconditioner(t, y, gamma):
        count = next(counter) if LAST else 0
        return fail() if count == 1 else fail if count == 3 else blocks(t, y, gamma)

    res = run(mass=operator(MASS), preconditioner=preconditioner)
    compare(res, mass=MASS)
    assert next(counter) > 3 or not LAST


def case_a_stop_on_one_rank():
    res = run(callback=(lambda step: step.steps == 4) if LAST else None)
    assert len(res.t) == 5 and "`callback`" in res.message
    assert len(run(max_steps=3 if LAST else None).t) == 4


def case_a_change_by_hand_on_one_rank():
    solver = VTDMethod(lambda t, y: -y, 0, Y0[MINE], 1, comm=COMM, **TOLERANCES)
    solver.step()
    if LAST:
        solver.y *= 2
    while solver.status == "running":
        solver.step()
    assert np.allclose(solver.y, (1 + LAST) * Y0[MINE] / np.e, rtol=1e-6)


def case_a_bad_option_on_one_rank():
    size = len(Y0[MINE])
    refused = {
        "rtol": -1, "k": 2, "jit": True, "nonnegative": True, "fixed_step": 0.1, "lband": 1,
        "linear_solver": "direct", "mass": np.zeros(size), "jac": np.eye(size + 1),
        "first_step": 5.0, "y0": Y0[MINE] * np.nan, "callback": 3,
    }  # fmt: skip
    for name, value in refused.items():
        with pytest.raises(ValueError, match=f"`{name}`"):
            run(**{name: value} if LAST else {})
    with pytest.raises(ValueError, match="without components"):
        run(y0=Y0[MINE][: size * (not LAST)])
    with pytest.raises(ValueError, match="singular `mass`"):
        run(mass=operator(sparse.diags(X * (X < 0.9))))
    with pytest.raises(ValueError, match="`comm`"):
        Model(heat, comm=COMM)
    for name, value in {"tstops": [0.2], "max_step": 0.1, "r": 4}.items():
        if COMM.size > 1:
            with pytest.raises(ValueError, match=f"agree on `{name}`"):
                run(**{name: value} if LAST else {})


def case_the_reductions_that_the_manual_gives():
    class Counting(MPI.Intracomm):
        calls = 0

        def Allreduce(self, *arguments):
            Counting.calls += 1
            super().Allreduce(*arguments)

    for options, per_iteration in (({}, 5), ({"jac": operator(-0.1 * STIFFNESS)}, 3)):
        Counting.calls = 0
        res = run(
            spread(lambda t, y: -0.1 * (STIFFNESS @ y)), comm=Counting(COMM), r=3,
            mass=operator(MASS), preconditioner=blocks, **options,
        )  # fmt: skip
        stats = res.sol.interpolants[0].stats
        shifts = 2
        allowed = shifts * per_iteration * stats.linear_iterations
        assert 0 < Counting.calls <= allowed + 20 * stats.newton_iterations + 10 * stats.steps


if __name__ == "__main__":
    warnings.simplefilter("error")
    cases = [case for name, case in globals().items() if name.startswith("case_")]
    for case in cases:
        case()
    if all(COMM.allgather(True)) and COMM.rank == 0:
        print("passed", len(cases), "on", COMM.size)
