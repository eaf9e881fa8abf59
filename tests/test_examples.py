"""Run every example, and compare its numbers with exact solutions and published values."""

import importlib
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import ROBER, TRANSAMP, VDPOL
from scipy.integrate import solve_ivp
from scipy.linalg import expm, null_space
from scipy.optimize import curve_fit
from scipy.special import ellipj, ellipk

EXAMPLES = Path(__file__).parents[1] / "examples"
# Limit cycle periods of the van der Pol oscillator, from SciPy's DOP853 at rtol 1e-12.
PERIODS = {1: 6.66328686, 3: 8.85909550, 10: 19.07836957}


def test_quickstart_prints_small_errors(capsys):
    names = runpy.run_path(str(EXAMPLES / "quickstart.py"), run_name="__main__")
    assert_allclose(names["PUBLISHED"], ROBER.reference, rtol=1e-15)
    errors = re.findall(r"VTDMethod.*error (\S+)", capsys.readouterr().out)
    assert len(errors) == 2 and max(map(float, errors)) < 1e-6  # atol over the first component


def test_robertson_ends_at_the_published_values(run):
    assert_allclose(run("robertson")(1e11), ROBER.reference, rtol=1e-5)


def test_amplifier_ends_at_the_published_values(run):
    assert_allclose(run("amplifier")(0.2), TRANSAMP.reference, rtol=1e-6, atol=1e-6)


def test_heat_converges_at_the_order_of_linear_elements(run):
    errors = np.array(run("heat_fem", "skfem"))
    assert_allclose(np.log2(errors[1:-1] / errors[2:]), 2, atol=0.1)
    assert errors[-1] < 3e-3


def test_the_channel_flow_is_that_of_the_equations_without_constraints(run):
    flow, y = run("channel_flow", "skfem", cells=4, viscosity=0.05)
    example, n = importlib.import_module("channel_flow"), flow.basis.N
    # The velocities are a multiple of one that meets the constraints, plus any that they allow.
    mass, linear = flow.mass.toarray()[:, :n], flow.linear.toarray()[:, :n]
    algebraic = ~mass.any(axis=1)
    lift = np.linalg.lstsq(linear[algebraic], -flow.profile[algebraic], rcond=None)[0]
    free = null_space(linear[algebraic])
    reduce = np.linalg.solve(free.T @ mass[:n] @ free, free.T)

    def velocities(t, q):
        return np.multiply.outer(lift, example.inflow(t)) + free @ q

    def fun(t, q):
        load = flow.fun(t, np.r_[velocities(t, q), np.zeros(len(y) - n)])
        return reduce @ (load - np.pi / 4 * np.sin(np.pi * t / 2) * (mass @ lift))[:n]

    res = solve_ivp(fun, (0, 3), 0 * free[0], "RK23", example.TIMES, rtol=1e-5, atol=1e-5)
    assert_allclose(y[:n], velocities(res.t, res.y), atol=1e-3)
    # Behind the block the flow turns back, as it would not without convection.
    assert y[flow.basis.split_indices()[0], -1].min() < -0.1


def test_multigrid_keeps_the_iterations_few(run):
    np.random.seed(5)  # noqa: NPY002  (pyamg draws from NumPy's global generator)
    runs = run("multigrid", "skfem", "pyamg")
    errors, iterations = runs[True].T
    assert_allclose(np.log2(errors[:-1] / errors[1:]), 2, atol=0.1)
    assert_allclose(errors, runs[False][:, 0], rtol=0.1)
    assert iterations.max() < 6 and runs[False][-1, 1] > 2 * iterations[-1]


def test_the_fit_is_that_of_the_closed_form(run):
    data, rates, margins = run("fit")
    example = importlib.import_module("fit")

    def closed_form(times, a, b, c):
        matrix = np.array([[-a, b, 0], [a, -b - c, 0], [0, c, 0]])
        return np.transpose([expm(t * matrix)[:, 0] for t in times]).ravel()

    expected, covariance = curve_fit(closed_form, example.TIMES, data.ravel(), np.ones(3))
    assert_allclose(rates, expected, rtol=1e-4)
    assert_allclose(margins, 2.0141 * np.sqrt(covariance.diagonal()), rtol=1e-3)  # Student's t
    assert (abs(rates - example.TRUE_RATES) < 2 * margins).all()


def test_machine_code_ends_at_the_published_values():
    pytest.importorskip("numba")
    if not shutil.which(os.environ.get("CC", "cc")) or os.name == "nt":
        pytest.skip("needs a Unix C compiler")
    ends = runpy.run_path(str(EXAMPLES / "machine_code.py"))["main"]()
    assert_allclose(ends, [VDPOL.reference] * 2, rtol=1e-7)


def test_postprocessing_gains_one_order(run):
    assert_allclose(run("postprocessing"), [2, 3, 1, 2], atol=0.1)


def test_cascade_gains_one_order_per_step(run):
    orders = run("cascade")
    assert_allclose(orders[True], [4, 5, 6, 7], atol=0.1)
    assert_allclose(orders[False], [4, 5, 6, 6], atol=0.1)


def test_only_even_k_damps(run):
    assert_allclose(np.abs(run("stability")), [0, 1, 0, 1], atol=1e-4)


def test_energy_is_lost_bounded_or_conserved(run):
    states = list(run("energy").values())
    damped, bounded, conserved = (v**2 / 2 - np.cos(x) + np.cos(2.5) for x, v in states)
    assert damped[-1] < 5 * damped[200] < -1e-3
    assert 1e-6 < abs(bounded).max() < 1.1 * abs(bounded[:200]).max()
    assert abs(conserved).max() < 1e-11
    # Standing still would conserve it too, so compare the first swings with Jacobi's solution.
    modulus, t = np.sin(2.5 / 2), 0.5 * np.arange(50)
    sn, *_ = ellipj(ellipk(modulus**2) - t, modulus**2)
    assert_allclose(states[-1][0, :50], 2 * np.arcsin(modulus * sn), atol=5e-3)


def check_sweep(picture, *options):
    # A process of its own, as for a user: the function then travels by value from __main__.
    command = [sys.executable, str(EXAMPLES / "sweep.py"), str(picture), *options]
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    periods = re.findall(r"mu = +(\S+): period ([\d.]+)", printed)
    assert {float(mu): float(period) for mu, period in periods} == pytest.approx(PERIODS, 2e-5)
    assert re.findall(r"mu = +(\S+): failed.*must not be negative", printed) == ["-1"]
    assert picture.exists()


def test_sweep_keeps_the_members_that_survive(picture):
    pytest.importorskip("distributed")
    check_sweep(picture)


def test_sweep_runs_on_a_given_scheduler(picture, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.syspath_prepend(EXAMPLES)
    options = importlib.import_module("sweep").LOCAL_CLUSTER
    with distributed.LocalCluster(processes=False, protocol="tcp://", **options) as cluster:
        check_sweep(picture, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0


@pytest.mark.parametrize("name", ["hires", "rober", "vdpol", "orego", "pollu", "medakzo"])
def test_benchmark_references_end_at_the_published_values(name):
    case = importlib.import_module("cases").stored(name)
    covered = case.problem.reference_index
    end = case.reference[slice(None) if covered is None else covered, -1]
    # A tenth of the smallest error that the benchmark aims at.
    rtol = 1e-8 if name == "medakzo" else 1e-10
    assert_allclose(end, case.problem.reference, rtol, rtol * case.problem.atol_over_rtol)
