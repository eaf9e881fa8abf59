"""Stiff problems with published solutions, and bounds on the work they take."""

from pathlib import Path

import numpy as np
import problems
import pytest
from higher_index import ANDREWS, WATER
from problems import PROBLEMS
from support import end_error, published, solve, tolerances_off

pytestmark = pytest.mark.usefixtures("all_paths")

ODES = ["hires", "rober", "vdpol", "orego", "pollu", "medakzo"]


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-8, 1e-10])
@pytest.mark.parametrize("name", ODES)
@pytest.mark.long
def test_end_values_and_dense_output(name, rtol):
    problem = PROBLEMS[name]
    res = published(problem, rtol)
    # The published values of medakzo have about seven digits.
    assert end_error(problem, res, max(rtol, 1e-7) if name == "medakzo" else rtol) < 10
    t0, t1 = problem.t_span
    times = np.geomspace(1e-5, t1, 41) if name == "rober" else np.linspace(t0, t1, 42)[1:]
    with np.load(Path(problems.__file__).with_name("trajectories.npz")) as stored:
        reference = stored[name]
    assert tolerances_off(res.sol(times), reference, rtol, rtol * problem.atol_over_rtol) < 10


@pytest.mark.parametrize("name", ["hires", "rober", "vdpol", "orego"])
def test_differenced_jacobian(name):
    assert end_error(PROBLEMS[name], published(PROBLEMS[name], 1e-7, jac=None), 1e-7) < 10


@pytest.mark.parametrize("digits", range(3, 11))
@pytest.mark.parametrize("name", ["chemakzo", "transamp"])
def test_index_one_daes(name, digits, all_paths):
    if name == "transamp" and all_paths == "numpy" and digits != 3:
        pytest.skip("slow, and covered at both extremes")
    with np.errstate(all="ignore"):
        res = published(PROBLEMS[name], 10.0**-digits)
    assert end_error(PROBLEMS[name], res, 10.0**-digits) < 10


@pytest.mark.parametrize("digits", range(3, 10))
@pytest.mark.long
def test_andrews_squeezer(digits):
    rtol = 10.0**-digits
    res = published(ANDREWS, rtol)
    # The published angles have about nine digits.
    assert tolerances_off(res.y[:7, -1], ANDREWS.reference[:7], rtol, rtol) < 10
    assert res.nfev < 12_000


@pytest.mark.parametrize("digits", range(3, 9))
@pytest.mark.long
def test_water_tube(digits):
    with np.errstate(all="ignore"):
        res = published(WATER, 10.0**-digits)
    assert end_error(WATER, res, 10.0**-digits) < 10
    assert res.nfev < 30_000


@pytest.mark.parametrize("rtol", [1e-1, 3e-2, 1e-2, 5e-3, 1e-11])
@pytest.mark.long
def test_amplified_errors_in_algebraic_equations(rtol):
    # Two transistor stages magnify Newton's error, and one rounding to about 1e-11 volts.
    with np.errstate(all="ignore"):
        res = published(PROBLEMS["transamp"], rtol, max_steps=4000)
    assert end_error(PROBLEMS["transamp"], res, rtol) < 10


@pytest.mark.parametrize("name", ["rober", "hires", "vdpol"])
def test_higher_regularity_costs_few_steps(name):
    runs = {k: published(PROBLEMS[name], 1e-6, r=5, k=k) for k in (0, 2, 4)}
    for res in runs.values():
        assert end_error(PROBLEMS[name], res, 1e-6) < 10
        assert len(res.t) <= 1.5 * len(runs[0].t)


@pytest.mark.parametrize(
    "name, calls",
    [
        ("hires", 900),
        ("rober", 2000),
        ("vdpol", 3500),
        ("orego", 4500),
        ("pollu", 600),
        ("medakzo", 2900),  # one Jacobian a step takes more calls than two, and fewer solves
    ],
)
def test_work(name, calls, all_paths):
    res = published(PROBLEMS[name], 1e-6)
    # Both of these take higher degrees, since their stages cost little beside their steps.
    assert res.nfev < (calls if all_paths == "kernel" else 1.6 * calls)
    assert res.vtd.stats["rejected"] < 0.15 * res.vtd.stats["steps"]


def test_changing_the_degree_saves_work(all_paths):
    degrees = set()
    varied = published(PROBLEMS["vdpol"], 1e-7, callback=lambda step: degrees.add(step.r))
    # Beside a recording, a lower degree would only leave lanes empty.
    assert degrees == {7} if all_paths == "jit" else len(degrees) > 1
    static = published(PROBLEMS["vdpol"], 1e-7, r=5)
    # With a recording or without the kernel, the steps cost more than the calls.
    assert len(varied.t) < len(static.t) and (varied.nfev < static.nfev or all_paths != "kernel")


@pytest.mark.parametrize("atol", [1e-4, 1e-5, 1e-6, 1e-7])
@pytest.mark.parametrize("rtol", [1e-2, 3e-3, 1e-3, 1e-4])
def test_concentrations_below_atol_do_not_run_negative(rtol, atol):
    res = published(PROBLEMS["rober"], rtol, atol=atol)
    assert tolerances_off(res.y[:, -1], PROBLEMS["rober"].reference, rtol, atol) < 10


@pytest.mark.parametrize("k", [1, 3])
def test_odd_k_warns_once_when_it_stalls_and_does_not_hang(k):
    problem = PROBLEMS["rober"]
    options = {"r": 4, "k": k, "rtol": 1e-5, "atol": 1e-9, "jac": problem.jac}
    with pytest.warns(UserWarning, match=f"even k = {k - 1}") as caught:
        res = solve(
            problem.fun, problem.t_span, problem.y0, max_steps=400 if k > 1 else None, **options
        )
    assert len(caught) == 1 and res.status == -1
    assert k > 1 or "no headway" in res.message


def test_odd_k_does_not_warn_where_it_works():
    assert end_error(PROBLEMS["hires"], published(PROBLEMS["hires"], 1e-9, r=3, k=1), 1e-9) < 10
