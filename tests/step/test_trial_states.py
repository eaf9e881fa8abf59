"""Trial states outside the domain of a function that raises there."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from support import bounded, solve, solved

pytestmark = pytest.mark.usefixtures("all_paths")


def axon(t, y):
    (v, m, h, n), e = y, math.exp
    push = 10 * (100 < t <= 200) + 35 * (300 < t <= 400)
    return [
        push - 120 * m**3 * h * (v - 50) - 36 * n**4 * (v + 77) - 0.3 * (v + 54.387),
        0.1 * (v + 40) / (1 - e(-(v + 40) / 10)) * (1 - m) - 4 * e(-(v + 65) / 18) * m,
        0.07 * e(-(v + 65) / 20) * (1 - h) - h / (1 + e(-(v + 35) / 10)),
        0.01 * (v + 55) / (1 - e(-(v + 55) / 10)) * (1 - n) - e(-(v + 65) / 80) * n / 8,
    ]


@pytest.mark.parametrize("rtol", [1e-2, 1e-3, 1e-4])
def test_a_nerve_model_with_math_exp(rtol):
    res = solved(axon, (0, 450), [-65, 0.05, 0.6, 0.32], rtol=rtol)
    assert res.y[0, -1] == pytest.approx(-65, abs=0.1)


def test_a_diverging_iteration_is_stopped_before_it_runs_wild():
    largest = 0.0

    def fun(t, y):
        nonlocal largest
        largest = max(largest, abs(y[0]))
        return 100 * (np.cos(t) - y)

    solve(fun, (0, 1), [0.0], jac=[[0]], first_step=1, max_steps=1)
    assert largest < 1e4


@pytest.mark.parametrize("rtol", [1e-2, 1e-3, 1e-6])
@pytest.mark.parametrize("atol", [1e-6, 1e-12])
def test_the_guess_keeps_a_decaying_component_positive(rtol, atol):
    raised = []

    def fun(t, y):
        raised.append(y[0] < 0)
        return [-y[0], math.sqrt(y[0])]

    res = solved(fun, (0, 12), [1.0, 0.0], rtol=rtol, atol=atol)
    assert res.y[1, -1] == pytest.approx(2 - 2 * np.exp(-6), rel=3 * rtol) and not any(raised)


@pytest.mark.parametrize("options", [{}, {"k": 2}, {"vectorized": True}, {"mass": [1.0]}])
@pytest.mark.parametrize(
    "root",
    [
        math.sqrt,
        lambda y: math.exp(math.log(y) / 2),
        lambda y: abs(y) ** 0.5 / int(y > 0),
        lambda y: abs(y) ** 0.5 * math.gamma(y > 0),
    ],
)
def test_an_exception_at_a_trial_state_costs_a_retry(root, options):
    def fun(t, y):
        return np.reshape([-root(value) for value in np.ravel(y).tolist()], np.shape(y))

    res = solved(fun, (0, 1.99), [1.0], first_step=1.99, rtol=1e-7, atol=1e-10, **options)
    assert_allclose(res.y[0], (1 - res.t / 2) ** 2, atol=1e-7)


def test_so_does_one_from_jac_or_mass():
    res = solved(
        lambda t, y: -np.ones(1), (0, 1.99), [1.0], mass=lambda t, y: [1 / math.sqrt(y[0])],
        jac=lambda t, y: [[0 * math.log(y[0])]], first_step=1.99, rtol=1e-7, atol=1e-10,
    )  # fmt: skip
    assert_allclose(res.y[0], (1 - res.t / 2) ** 2, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"fixed_step": 0.3}, {"min_step": 1e-3}, {"k": 2}])
@pytest.mark.parametrize(
    "fun, error",
    [
        (lambda t, y: [math.sqrt(1 - t)], ValueError),
        (lambda t, y: [1 / int(t < 1)], ZeroDivisionError),
        (lambda t, y: [math.exp(1e3 * float(t > 1))], OverflowError),
        (lambda t, y: [math.log(t - 1)], ValueError),
    ],
)
def test_it_reaches_the_caller_if_retries_do_not_help(fun, error, options):
    with pytest.raises(error) as caught:
        solve(bounded(fun), (0, 2), [0.0], **options)
    assert caught.traceback[-1].name == "<lambda>"


def test_other_value_errors_are_not_retried():
    calls = []

    def fun(t, y):
        if t > 0.5:
            calls.append(t)
            raise ValueError("mine")
        return -y

    with pytest.raises(ValueError, match="mine"):
        solve(fun, (0, 1), [1.0])
    assert len(calls) == 1


def test_an_old_exception_does_not_replace_a_later_failure():
    def fun(t, y):
        return [-math.sqrt(y[0]) if t < 1.9 else np.nan]

    reference = solve_ivp(lambda t, y: -np.sqrt(y), (0, 1), [1.0]).y[0, -1]
    res = solve(fun, (0, 1.99), [1.0], first_step=1.89)
    assert res.status == -1 and res.sol(1.0)[0] == pytest.approx(reference, rel=1e-2)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("dose", [0.0, 10.0])
def test_a_fractional_power_of_an_empty_compartment(dose):
    def fun(t, y):
        return [-y[0], y[0] - 0.3 * y[1], 1 - y[2] * (1 + y[1] ** 0.8)]

    assert_allclose(solved(fun, (0, 300), [dose, 0, 0.5]).y[:, -1], [0, 0, 1], atol=1e-4)
