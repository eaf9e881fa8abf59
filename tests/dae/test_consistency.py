"""Valid DAEs that look degenerate: by a guess, by their units, or by a guessed pattern."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from support import bounded, solved

from vtd_ivp import HAS_KERNEL

pytestmark = [
    pytest.mark.usefixtures("all_paths"),
    pytest.mark.filterwarnings("ignore:`y0` is inconsistent"),
]

LAWS = {
    "quadratic": (lambda q: q * abs(q), lambda q: 2 * abs(q), 2),
    "cubic": (lambda q: q**3, lambda q: 3 * q**2, 3),
    "square": (lambda q: q * q, lambda q: 2 * q, 2),
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("head", [1.0, 1e6])
def test_a_zero_guess_for_a_flow(law, given, head):
    loss, slope, power = LAWS[law]
    end = head ** (1 - 1 / power)
    res = solved(
        lambda t, y: [-y[1], loss(y[1]) - y[0]], (0, end), [head, 0], mass=[1, 0], rtol=1e-6,
        jac=(lambda t, y: [[0, -1], [-1, slope(y[1])]]) if given else None,
    )  # fmt: skip
    assert res.y[0, -1] == pytest.approx(head * power ** (power / (1 - power)), rel=1e-5)


@pytest.mark.parametrize("given", [False, True])
def test_a_flow_that_starts_from_rest_and_reverses(given):
    res = solved(
        bounded(lambda t, y: [y[1], y[1] * abs(y[1]) - np.sin(t)], 30_000), (0, 2 * np.pi), [0, 0],
        mass=[1, 0], jac=(lambda t, y: [[0, 1], [0, 2 * abs(y[1])]]) if given else None,
    )  # fmt: skip
    # The integral of sqrt(sin t) over half a period.
    assert res.sol(np.pi)[0] == pytest.approx(2.3962804694711844, rel=1e-3)
    assert res.y[0, -1] == pytest.approx(0, abs=3e-3)


def test_a_singular_guess_with_a_mass_that_is_not_diagonal():
    def fun(t, y):
        flow = y[0] - y[1]
        return [-flow, flow * abs(flow) - y[0] - y[1]]

    res = solved(fun, (0, 1), [0.5, 0.5], mass=[[1, 1], [0, 0]], rtol=1e-6)
    assert res.y[:, -1].sum() == pytest.approx(0.25, rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("decades", [9, 15, 60])
@pytest.mark.parametrize("n", [8, 30, 150])
@pytest.mark.long
def test_rows_in_different_units(n, decades, seed):
    rng, eye, phase = np.random.default_rng(seed), np.eye(n), np.arange(n)
    matrix = np.eye(n, k=1) + np.roll(eye, 3, 0) - 3 * eye
    root = (eye + np.diag(rng.uniform(-1, 1, n - 1), 1))[rng.random(n) < 0.6]
    mass, units = root.T @ root, 10 ** rng.uniform(-decades, decades, n)

    def run(units):
        def fun(t, y):
            return units * (matrix @ (y - np.sin(t + phase)) + mass @ np.cos(t + phase))

        return solved(fun, (0, 5), np.sin(phase), mass=units[:, None] * mass, rtol=1e-6, atol=1e-6)

    # The same digits in rows of one size, so that `fun` and its differences are rounded alike.
    res, plain = run(units), run(np.frexp(units)[0])
    assert_allclose(res.y[:, -1], np.sin(5 + phase), atol=1e-5)
    assert res.nfev < 1.3 * plain.nfev


def cells(law, bias, n, **options):
    """RC cells, of which a device with voltage u and current i loads the first."""

    def fun(t, y):
        slope, (u, i) = 1 - y, y[-2:]
        slope[0] -= i
        slope[-2:] = y[0] - bias - u - i, law(t, u, i)
        return slope

    y0, mass = np.r_[np.zeros(n - 2), -bias, 0], np.r_[np.ones(n - 2), 0, 0]
    return solved(bounded(fun, 60_000), (0, 2), y0, mass=mass, rtol=1e-6, atol=1e-9, **options)


@pytest.mark.parametrize("n", [40, 300, 2000])
def test_an_ideal_diode_beyond_the_guessed_pattern(n):
    res = cells(lambda t, u, i: min(-u, i), 0.5, n)
    assert res.y[0, -1] == pytest.approx(0.75 - np.exp(-4), rel=1e-5)


@pytest.mark.parametrize("n", [40, 2000])
@pytest.mark.parametrize("options", [{}, {"tstops": [1]}, {"tstops": [1], "fixed_step": 0.1}])
def test_a_switch_that_closes_beyond_the_guessed_pattern(n, options):
    res = cells(lambda t, u, i: i if t < 1 else u, 0.0, n, **options)
    assert res.y[0, -1] == pytest.approx(0.5 + (0.5 - 1 / np.e) * np.exp(-2), rel=1e-5)


def test_a_stiff_coupling_beyond_the_guessed_pattern():
    n = 80

    def fun(t, y):
        return 1 - y + 1e8 * (y[0] > 0.5) * (np.arange(n) > 0) * (y[0] - y)

    res = solved(bounded(fun, 20_000), (0, 3), np.r_[0, -np.ones(n - 1)], rtol=1e-6)
    assert_allclose(res.y[:, -1], 1 - np.exp(-3), rtol=1e-5)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("speed, rtol", [(1, 1e-3), (10, 1e-3), (10, 1e-7), (50, 1e-4)])
def test_a_singular_mass_that_turns(speed, rtol, form, all_paths):
    if all_paths == "numpy" and HAS_KERNEL:
        pytest.skip("a varying mass matrix runs on NumPy in any case")
    if all_paths == "numpy":
        pytest.skip("a varying mass matrix never uses the kernel")

    def mass(t, y):
        return np.outer(*2 * [[np.cos(speed * t), np.sin(speed * t)]])

    def fun(t, y):
        return mass(t, y) @ [np.cos(t), -2 * np.sin(2 * t)] + [np.sin(t), np.cos(2 * t)] - y

    res = solved(
        bounded(fun, 5000), (0, 5), [0, 1], mass=lambda t, y: form(mass(t, y)), rtol=rtol, atol=rtol
    )
    assert_allclose(res.y, [np.sin(res.t), np.cos(2 * res.t)], atol=10 * rtol)


def test_a_singular_mass_that_turns_with_the_state():
    def mass(t, y):
        return np.outer(*2 * [[np.cos(3 * y[0]), np.sin(3 * y[0])]])

    def fun(t, y):
        exact = np.array([np.sin(t), np.cos(2 * t)])
        return mass(t, exact) @ [np.cos(t), -2 * np.sin(2 * t)] + 30 * (exact - y)

    res = solved(bounded(fun, 5000), (0, 5), [0, 1], mass=mass, rtol=1e-6, atol=1e-6)
    assert_allclose(res.y, [np.sin(res.t), np.cos(2 * res.t)], atol=1e-5)


@pytest.mark.parametrize("power", [2, 3])
@pytest.mark.parametrize("atol", [1e-6, 1e-12])
def test_a_flow_passes_through_its_singular_point(atol, power):
    def fun(t, y):
        return [y[1], y[1] * abs(y[1]) ** (power - 1) - t]

    res = solved(fun, (-1, 1), [0, -1], mass=[1, 0], rtol=1e-6, atol=atol)
    assert_allclose(res.y[:, -1], [0, 1], atol=1e-5)


@pytest.mark.parametrize("offset", [1e3, 1e9, 1e12])
def test_an_unknown_that_is_added_to_a_large_offset(offset):
    def fun(t, y):
        return [y[1] - y[0], (offset + y[1]) - (offset + np.sin(t))]

    res = solved(bounded(fun, 20_000), (0, 5), [0.0, 0.0], mass=[1, 0], atol=1e-15 * offset)
    lagged = (np.sin(5) - np.cos(5) + np.exp(-5)) / 2
    assert_allclose(res.y[:, -1], [lagged, np.sin(5)], atol=2e-3)


def test_a_comparator_that_starts_on_its_threshold():
    def fun(t, y):
        return [y[1], -y[0], y[2] - np.sign(y[0]), y[2] - y[3]]

    res = solved(fun, (0, 5), [0.0, 1, 0, 0], mass=[1, 1, 0, 1], rtol=1e-6, atol=1e-9)
    lagged = (2 - np.exp(-np.pi)) * np.exp(np.pi - 5) - 1
    assert_allclose(res.y[:, -1], [np.sin(5), np.cos(5), -1, lagged], atol=1e-5)


@pytest.mark.parametrize("rtol", [1e-3, 3e-4, 1e-4, 3e-5])
def test_a_schmitt_trigger(rtol):
    def fun(t, y):
        return [y[1] - y[0], y[1] - np.sign(y[1] / 2 - y[0])]

    res = solved(fun, (0, 10), [0, 1], mass=[1, 0], rtol=rtol)
    assert_allclose(res.y[:, -1], [3 * 3**8 * np.exp(-10) - 1, -1], atol=10 * rtol)


def test_a_law_with_a_steep_onset():
    def fun(t, y):
        return [1 - y[1], y[1] - 3 * np.sqrt(max(y[0] - 2, 0.0))]

    res = solved(fun, (0, 10), [0.0, 0.0], mass=[1, 0], rtol=1e-6, atol=1e-9)
    assert_allclose(res.y[:, -1], [2 + 1 / 9, 1], rtol=1e-5)


@pytest.mark.parametrize("gain", [1e3, 1e4])
def test_a_voltage_follower_that_saturates(gain, all_paths):
    # Differences straddle the corner, so tight tolerances need a recording, as the manual says.
    rtol = 1e-8 if all_paths == "jit" else 1e-4
    res = solved(
        lambda t, y: [y[1], y[1] - np.clip(gain * (3 * np.sin(t) - y[1]), -1, 1)],
        (0, 2 * np.pi), [0, 0], mass=[1, 0], rtol=rtol, atol=rtol / 1e3, max_steps=600,
    )  # fmt: skip
    t = np.linspace(0, 2 * np.pi, 50)
    exact = np.clip(3 * np.sin(t) * gain / (1 + gain), -1, 1)
    assert_allclose(res.sol(t)[1], exact, atol=10 * rtol)
    assert_allclose(res.y[:, -1], 0, atol=10 * rtol)


def test_a_diode_of_two_conductances():
    res = solved(
        lambda t, y: [y[1], (1.0 if y[1] > 0 else 1e-4) * y[1] - np.sin(t)],
        (0, 4.5 * np.pi), [0, 0], mass=[1, 0], rtol=1e-6, atol=1e-9,
    )  # fmt: skip
    assert_allclose(res.y[:, -1], [5 - 4e4, 1], rtol=1e-6)


@pytest.mark.parametrize("offset", [1e7, 1e8, 1e9])
@pytest.mark.parametrize("end", [5, 11])
def test_an_unknown_that_is_added_to_a_large_offset_at_the_default_tolerances(offset, end):
    def fun(t, y):
        return [y[1] - y[0], (y[1] + offset) - offset - np.sin(t)]

    res = solved(fun, (0, end), [0, 0], mass=[1, 0])
    assert res.y[1, -1] == pytest.approx(np.sin(end), 1e-3)
