"""An unstable equilibrium must be left, and one that nothing disturbs must cost little."""

import numpy as np
import pytest
from scipy import sparse
from support import bounded, laplacian, solved

from vtd_ivp._control import growth
from vtd_ivp._setup.settings import read_settings
from vtd_ivp._setup.setup import Setup
from vtd_ivp._stats import Stats

pytestmark = pytest.mark.usefixtures("all_paths")


def hopf(t, y, omega=1.0, bias=0.05):
    gain = t / 100 - 1 - y[0] ** 2 - y[1] ** 2
    return [gain * y[0] - omega * y[1] + bias, gain * y[1] + omega * y[0]]


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("omega, bias", [(1, 0.05), (1, 1e-4), (0.3, 0.01), (3, 0.05)])
@pytest.mark.long
def test_slow_passage_through_a_hopf_point(omega, bias, rtol, all_paths):
    if all_paths == "numpy" and rtol < 1e-6:
        pytest.skip("slow")
    end = 200 + 100 * omega
    res = solved(hopf, (0, end), [0, 0], args=(omega, bias), rtol=rtol, atol=1e-3 * rtol)
    assert np.hypot(*res.y[:, -1]) == pytest.approx((end / 100 - 1) ** 0.5, rel=0.03)


@pytest.mark.parametrize("kind", ["mass", "dae", "k", "complex", "padded", "large"])
@pytest.mark.long
def test_a_hopf_point_in_other_forms(kind):
    fun, y0, options = hopf, [0, 0], {}
    if kind == "mass":
        options["mass"] = mass = np.array([[1.0, 2], [3, -1]])
        fun = lambda t, y: mass @ hopf(t, y)  # noqa: E731
    elif kind == "dae":
        fun, y0 = lambda t, y: [*hopf(t, y[[0, 2]]), y[1] - y[2]], [0, 0, 0]
        options["mass"] = [1, 1, 0]
    elif kind == "k":
        options["k"] = 2
    elif kind == "complex":
        fun, y0 = lambda t, z: (t / 100 - 1 + 1j - abs(z) ** 2) * z + 0.05, [0j]
    else:
        rates = np.geomspace(1, 1e5, 18 if kind == "padded" else 200)
        fun, y0 = lambda t, y: np.r_[hopf(t, y), rates * (y[0] - y[2:])], np.zeros(len(rates) + 2)
    res = solved(fun, (0, 300), y0, rtol=1e-5, atol=1e-8, **options)
    assert np.linalg.norm(res.y[:2, -1]) == pytest.approx(2**0.5, rel=0.03)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("rate", [1, 1e3])
def test_a_seed_below_the_tolerance_grows(rate, rtol):
    res = solved(lambda t, y: rate * (y - 1) * (2 - y), (0, 1000), [1 + 1e-14], rtol=rtol)
    assert res.y[0, -1] == pytest.approx(2, rel=1e-3)


def test_a_pattern_grows_out_of_a_uniform_state():
    matrix, mode, rate = laplacian(200)
    res = solved(lambda t, y: 2 * y - y**3 - matrix @ y / rate, (0, 2000), 1e-13 * mode)
    assert res.y[:, -1].max() > 1


@pytest.mark.parametrize("rest", [0.0, 1.0])
@pytest.mark.parametrize("rate", [1, 1e9])
def test_an_equilibrium_that_is_exact_costs_few_steps(rate, rest):
    res = solved(bounded(lambda t, y: [rate * (y[0] - rest), -y[1]]), (0, 1e4), [rest, 1.0])
    assert res.y[0, -1] == rest and res.nfev < 1500


def test_fast_undamped_modes_do_not_count_as_growth():
    matrix = laplacian(40)[0]
    waves = sparse.bmat([[None, sparse.eye(40)], [-1e4 * matrix, None]]).tocsr()
    res = solved(lambda t, y: waves @ (y - 1 - t) + 1, (0, 100), np.ones(80))
    assert res.y[:, -1] == pytest.approx(101, rel=1e-3) and len(res.t) < 20


@pytest.mark.parametrize("seed", range(4))
def test_the_infinite_modes_of_a_saddle_point_problem_do_not_grow(seed):
    rng, (n, m) = np.random.default_rng(seed), (60, 20)
    constraint, stiffness = rng.normal(size=(m, n)), 1e-3 * laplacian(n)[0].toarray()
    matrix = np.block([[-stiffness, constraint.T], [constraint, np.zeros((m, m))]])
    load, index = np.r_[rng.normal(size=n), np.zeros(m)], np.repeat([1, 2], [n, m])
    res = solved(
        lambda t, y: matrix @ y + np.sin(t) * load, (0, 2), 0 * load, jac=matrix, mass=2.0 - index,
        var_index=index, max_steps=25,
    )  # fmt: skip
    assert abs(constraint @ res.y[:n]).max() < 1e-6


@pytest.mark.parametrize("n", [6, 40, 100, 300])
def test_the_screen_passes_stable_networks_and_no_others(n, all_paths):
    if all_paths != "kernel":
        pytest.skip("only the kernel counts roots")
    rng, outcomes = np.random.default_rng(n), set()
    for trial in range(8):
        links = rng.random((n, n)) < 3 / min(n, 100)
        links &= np.arange(n)[:, None] // 100 >= np.arange(n) // 100  # a cascade of blocks
        matrix = links * rng.random((n, n)) * 10 ** rng.uniform(-2, 4, n)
        matrix -= np.diag(matrix.sum(axis=0))
        if trial % 2:
            matrix[-2:, -2:] = [[1, 30], [-30, 1]]
        z, units = np.linalg.eigvals(matrix), 10 ** rng.uniform(-3, 3, n)
        settings = read_settings(n, False, False, jac=units[:, None] * matrix / units)
        setup = Setup(settings, lambda t, y: y, settings.jac, 0.0, units, 1.0, Stats())
        stepper = setup.start(0.0, units, 1.0).stepper
        stepper.polynomial.predict(0.0, 1.0)
        stable = not ((z.real > 0.1) & (abs(z) > 5)).any()
        assert stepper.corrector.calm(0.1, 5.0) == stable
        outcomes.add(stable)
    assert outcomes == {True, False}


def test_a_front_is_screened_without_eigenvalues(all_paths, monkeypatch):
    if all_paths != "kernel":
        pytest.skip("only the kernel bounds the imaginary parts")
    monkeypatch.setattr(growth, "growing_modes", lambda *parts: pytest.fail("it was searched"))
    x, speed = np.linspace(-20, 40, 300), 5 / 6**0.5

    def wave(t):  # of Ablowitz and Zeppetella
        return (1 + np.exp((x - speed * t) / 6**0.5)) ** -2.0

    def fisher(t, u):
        return np.diff(np.r_[u[1], u, u[-2]], 2) / (x[1] - x[0]) ** 2 + u * (1 - u)

    res = solved(fisher, (0, 5), wave(0), lband=1, uband=1, rtol=1e-4, atol=1e-6)
    assert res.y[:, -1] == pytest.approx(wave(5), abs=2e-3)
