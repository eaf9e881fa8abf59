"""The examples of doses, resets and steady states, against closed forms and SciPy's solvers."""

import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, least_squares


def levels(times, dose_times, amounts, ka, CL, V1, Q, V2, lag):
    """The textbook's sum of three exponentials for each pill."""
    k10, k12, k21 = CL / V1, Q / V1, Q / V2
    rates = [ka, *np.roots([1, -(k10 + k12 + k21), k10 * k21])]
    since = np.maximum(np.subtract.outer(times, dose_times) - lag, 0)
    unit = sum(
        (k21 - rate) * np.exp(-rate * since) / np.prod(np.delete(rates, index) - rate)
        for index, rate in enumerate(rates)
    )
    return ka / V1 * unit @ amounts


def test_the_population_fit_is_that_of_the_closed_form(run):
    table, typical, etas, band = run("population", "pandas")
    example = importlib.import_module("population")
    records = [
        (*rows[rows.EVID == 0][["TIME", "DV"]].values.T, rows[rows.EVID == 1][["TIME", "AMT"]])
        for _, rows in table.groupby("ID")
    ]
    records = [(times, measured, doses.values.T) for times, measured, doses in records]

    def residuals(x):
        p, parts = dict(zip(example.TRUE, np.exp(x[:6]), strict=True)), [x[6:] / example.SPREAD]
        for (times, measured, doses), eta in zip(records, x[6:], strict=True):
            predicted = levels(times, *doses, **p | {"CL": p["CL"] * np.exp(eta)})
            parts.append(np.log(predicted / measured) / example.NOISE)
        return np.concatenate(parts)

    true = np.array([*example.TRUE.values()])
    expected = least_squares(residuals, [*np.log(true), *0 * etas], x_scale=0.1).x
    assert_allclose(typical, np.exp(expected[:6]), rtol=1e-3)
    assert_allclose(etas, expected[6:], atol=1e-3)
    assert_allclose(typical, true, rtol=0.25)

    # Levels fall as the clearance rises, so each percentile belongs to that of the clearance.
    t = np.linspace(*example.SPAN, band.shape[1])
    for found, quantile in zip(band, (1.645, 0, -1.645), strict=True):
        low, high = (
            levels(
                t, *records[0][2], **{**typical, "CL": typical["CL"] * np.exp(example.SPREAD * z)}
            )
            for z in (quantile + 0.4, quantile - 0.4)  # what 200 draws may be off by
        )
        assert (low - 1e-6 < found).all() and (found < high + 1e-6).all()


def test_the_ball_follows_its_parabolas(run):
    res, endless = run("ball")
    g, height, share = importlib.import_module("ball").P.values()
    first = np.sqrt(2 * height / g)

    def bounces(share):
        return first * np.cumsum([1, *2 * share ** np.arange(1, 20)])

    def path(share):
        count = np.searchsorted(bounces(share).real, res.t)
        since = res.t - np.append(-first, bounces(share))[count]
        return g * since * (first * share**count - since / 2)

    times, slopes = bounces(share), bounces(share + 1e-20j).imag * 1e20
    assert_allclose(res.t_resets[0], times[times < 4], rtol=1e-8)
    assert_allclose(res.dt_events_dp[0][:, 0], slopes[times < 4], atol=1e-6)
    assert_allclose(res.y[0], path(share), atol=1e-7)
    assert_allclose(res.dy_dp[0, 0], path(share + 1e-20j).imag * 1e20, atol=1e-6)
    rest = float(re.search(r"pile up at t = ([\d.]+)", endless.message)[1])
    assert endless.status == -1
    assert rest == pytest.approx(first * (1 + share) / (1 - share), 1e-3)


def test_the_cascade_rests_and_then_responds_as_with_scipy(run):
    rest, res = run("signalling")
    example = importlib.import_module("signalling")
    later = res.t > 10

    def reference(p):
        bound = p["basal"] / (1 + p["basal"])
        on = brentq(
            lambda x: p["relay"] * bound * (1 - x) - (0.2 + p["feedback"] * x) * x, 0, 1, xtol=1e-15
        )
        start = np.array([0, 1 - bound, bound, 1 - on, on, on])
        response = solve_ivp(
            example.cascade, (10, res.t[-1]), start + np.eye(6)[0], "LSODA", res.t[later],
            args=(p,), rtol=1e-12, atol=1e-14,
        )  # fmt: skip
        return np.column_stack([*[start] * (~later).sum(), response.y])

    expected = reference(example.P)
    assert rest.success
    assert_allclose(rest.y, expected[:, 0], atol=1e-8)
    assert_allclose(res.y, expected, atol=1e-6)
    for column, name in enumerate(example.WRT):
        value = example.P[name]
        up, down = (reference(example.P | {name: value * (1 + h)}) for h in (1e-4, -1e-4))
        assert_allclose(value * res.dy_dp[:, column], (up - down) / 2e-4, atol=2e-6)


def test_a_thousand_coefficients_are_recovered(run):
    assert_allclose(run("diffusivity"), importlib.import_module("diffusivity").TRUE, rtol=1e-3)


def test_the_gradient_in_jax_is_that_of_differences():
    if importlib.util.find_spec("jax") is None:
        pytest.skip("needs JAX")
    # A process of its own, since JAX starts threads and later tests fork.
    script = Path(__file__).parents[1] / "examples" / "with_jax.py"
    printed = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    numbers = np.array(re.findall(r"-?\d+\.\d*", printed.stdout), float)
    assert len(numbers) == 12 and abs(numbers).min() > 0.1
    assert_allclose(numbers[:6], numbers[6:], atol=1e-4)
