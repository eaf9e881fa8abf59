"""Faults that would take the process down, or its memory."""

import os
import sys
import threading

import pytest
from support import laplacian_2d, python, solve, solved
from threadpoolctl import threadpool_info, threadpool_limits

from vtd_ivp._linalg import choice, layout
from vtd_ivp._linalg.blas import one_blas_thread

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's memory accounting")


def on_superlu(code):
    """Run code as if its factors were too large for the kernel."""
    return python(f"\n    vtd_ivp._linalg.choice.MOST_ENTRIES = 0{code}")


def test_structurally_singular_sparse_matrices():
    """SuperLU reads unset memory on those; MALLOC_PERTURB_ makes the crash repeatable."""
    code = """
    keep = np.zeros((45, 45)); keep[1:-1, 1:-1] = 1; keep = keep.ravel()
    M = sparse.diags(keep).tocsr()
    rows = (M @ laplacian(45)).tocsr(); rows.eliminate_zeros()
    same = rows + sparse.csr_array((1 - keep, (np.arange(2025), np.full(2025, 50))), (2025, 2025))
    for B in (rows, rows.T.tocsr(), same.tocsr()):
        try:
            res = solve_ivp(lambda t, y: 1 - B @ y, (0, 1), 0 * keep, VTDMethod, mass=M, jac=-B)
            print("solved" if res.success else "refused")
        except ValueError:
            print("refused")
    """
    assert python(code, MALLOC_PERTURB_="165") == 3 * ["refused"]


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf")])
def test_superlu_out_of_memory_keeps_the_steps(error, monkeypatch, both_paths):
    matrix, mode, _ = laplacian_2d(45)
    real, calls = layout.splu, []

    def failing(*args, **options):
        calls.append(None)
        if len(calls) > 2:
            raise error
        return real(*args, **options)

    monkeypatch.setattr(layout, "splu", failing)
    monkeypatch.setattr(choice, "MOST_ENTRIES", 0)
    res = solve(lambda t, y: -(matrix @ y), (0, 10), mode, jac=-matrix, r=3, linear_solver="direct")
    assert res.status == -1 and "out of memory" in res.message and "singular" not in res.message
    assert len(res.t) > 1


def test_a_run_outlives_the_main_thread():
    code = """
    A = laplacian(60)
    def job():
        threading.main_thread().join()
        print(solve_ivp(lambda t, y: 1 - A @ y, (0, 1), np.zeros(3600), VTDMethod, jac=-A,
                        workers=2).status)
    threading.Thread(target=job).start()
    """
    assert on_superlu(code) == ["0"]


@linux
def test_factors_are_freed_whichever_thread_drops_the_solver():
    code = """
    import os, time
    def resident():
        time.sleep(0.2)
        return int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20
    A, sizes = laplacian(100), []
    for _ in range(12):
        solver = VTDMethod(lambda t, y: 1 - A @ y, 0, np.zeros(10_000), 1, jac=-A, first_step=1e-5,
                           workers=1)
        thread = threading.Thread(target=solver.step); thread.start(); thread.join()
        del solver, thread
        sizes.append(resident())
    print(min(sizes[-3:]) - max(sizes[1:4]))
    """
    assert float(on_superlu(code)[0]) < 30  # a leak would be about 100 MiB


@linux
def test_a_dense_jacobian_that_cannot_fit():
    code = """
    import resource
    resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
    calls = []
    try:
        solve_ivp(lambda t, y: calls.append(t) or y.mean() - y, (0, 1), np.arange(1e4), VTDMethod)
    except MemoryError as error:
        print(len(calls) < 1000, "`jac_sparsity`" in str(error), "krylov" in str(error))
    """
    assert python(code, OPENBLAS_NUM_THREADS="1") == 3 * ["True"]


def test_overlapping_runs_share_the_limit_on_blas():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    entered, leave = threading.Event(), threading.Event()

    def other():
        with one_blas_thread:
            entered.set()
            leave.wait(10)

    with threadpool_limits(2):
        before, thread = threads(), threading.Thread(target=other)
        with one_blas_thread:
            thread.start()
            entered.wait(10)
        assert threads() <= {1}
        leave.set()
        thread.join()
        assert threads() == before


def test_an_endless_mesh_gets_a_warning():
    def event(t, y):
        return t - 1e-8

    event.terminal = True
    with pytest.warns(UserWarning, match="1.0e.10 steps"):
        res = solved(lambda t, y: -y, (0, 10), [1.0], fixed_step=1e-9, events=event)
    assert res.status == 1


def test_a_solver_may_be_alive_when_the_process_ends():
    code = """
    A = laplacian(70)
    solver = VTDMethod(lambda t, y: 1 - A @ y, 0, np.zeros(4900), 1, jac=-A, workers=2)
    solver.step()
    print(solver.status, solver.nlu > 0)
    """
    assert on_superlu(code) == ["running", "True"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_while_another_thread_solves():
    words = on_superlu("""
    import multiprocessing, sys
    sys.unraisablehook = lambda error: print("error", flush=True)
    A, inside, forked = -laplacian(100), threading.Event(), threading.Event()

    def pause(step):
        inside.set()
        return forked.wait(60)

    thread = threading.Thread(target=lambda: solve_ivp(
        lambda t, y: A @ y, (0, 1), np.ones(100**2), VTDMethod, jac=A, workers=2, callback=pause
    ))
    thread.start()
    inside.wait(60)
    child = multiprocessing.get_context("fork").Process(target=print, args=("child",))
    child.start()
    child.join()
    forked.set()
    thread.join()
    print(child.exitcode)
    """)
    assert words == ["child", "0"]
