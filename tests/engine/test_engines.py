"""The kernel and the NumPy engine do the same arithmetic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import PROBLEMS

from vtd_ivp import HAS_KERNEL
from vtd_ivp._engine.backend import array_engine, make_engine
from vtd_ivp._engine.interface import Corrector, Polynomial, Probe
from vtd_ivp._setup.settings import read_settings
from vtd_ivp._setup.setup import Setup
from vtd_ivp._stats import Stats

pytestmark = pytest.mark.skipif(not HAS_KERNEL, reason="the kernel is not in use")

HIRES = PROBLEMS["hires"]


def engines(y0, **options):
    settings = read_settings(len(y0), y0.dtype.kind == "c", False, rtol=1e-7, **options)
    setup = Setup(settings, HIRES.fun, settings.jac, 0.0, y0, 1.0, Stats())
    stepper = setup.start(0.0, y0, 1.0).stepper
    return stepper.equations, [
        make(stepper.problem, stepper.layout) for make in (make_engine, array_engine)
    ]


def history(engine, equations, y0, taylor, points):
    """Drive an engine through four steps, of which one is not accepted."""
    polynomial, corrector, probe = engine.polynomial, engine.corrector, engine.probe
    polynomial.use(equations)
    corrector.use(equations)
    polynomial.confine(0.0, 1.0)
    polynomial.start(y0, False)
    polynomial.inherit(taylor, 1.0)
    corrector.sweep_share, corrector.sweep_floor = 0.05, 0.0
    t, records = 0.0, [([probe.speed(0.0), probe.size, probe.change(0.01, 0.01)], y0)]
    for h, accept in ((0.02, True), (0.05, False), (0.03, True), (0.04, True)):
        polynomial.predict(t, t + h)
        polynomial.temper()
        assert corrector.linearize(points) and corrector.factor()
        norms = [corrector.iterate(True), min(corrector.residual, 1e99)]
        norms += [corrector.confirmed(limit, 1e-3, 0.0) for limit in (1e-9, 1e9)]
        norms += [corrector.confirmed(0.0, 0.0, slack) for slack in (1e-30, 1e9)]
        norms += [corrector.iterate(False), corrector.remainder, corrector.unresponsive(0.0, 0.0)]
        norms += [polynomial.estimate(), polynomial.bend, polynomial.crossed()]
        norms += [polynomial.term(j + 1) for j in range(polynomial.terms)]
        norms += [corrector.defect(0.37), corrector.calm(0.1, 1e3)]
        errors = np.cos(np.arange(equations.tableau.stages * len(y0))).reshape(-1, len(y0))
        norms += [
            *corrector.spread(errors),
            *corrector.response(y0),
            *1e6 * polynomial.tolerances(),
        ]
        probe.weigh()
        for slot, x in enumerate((0.0, 0.4, 1.0)):
            probe.sample(slot, t + x * h, x)
        records.append(([*norms, probe.distance(1, 0, 2, 0.4)], polynomial.series()))
        if not accept:
            before = polynomial.at(0.6)
            polynomial.clip(t + 0.6 * h)
            assert_allclose(polynomial.at(1.0), before, atol=1e-14)
        else:
            t += h
            polynomial.accept()
            corrector.move_on(True)
            assert_allclose(polynomial.state(), records[-1][1].sum(axis=0), atol=1e-15)
            records.append(([], polynomial.record()))
    return records


@pytest.mark.parametrize("points", [(0.5,), (0.0, 1.0)])
@pytest.mark.parametrize("r, k", [(0, 0), (3, 0), (4, 1), (8, 0), (3, 2)])
@pytest.mark.parametrize(
    "options", [{"jac": HIRES.jac}, {}, {"mass": np.eye(8) + 0.1}, {"nonnegative": True}]
)
def test_same_norms_and_polynomials(options, r, k, points):
    if k > 1 and len(points) > 1:
        pytest.skip("only NumPy's sweeps use the Jacobian's derivative")
    y0 = HIRES.y0 + 0.01
    equations, both = engines(y0, r=r, k=k, **options)
    taylor = HIRES.fun(0, y0)[None][: (k + 1) // 2]
    runs = (history(engine, equations, y0, taylor, points) for engine in both)
    for (norms, series), (expected_norms, expected_series) in zip(*runs, strict=True):
        assert_allclose(norms, expected_norms, rtol=0.01, atol=1e-3)
        assert_allclose(series, expected_series, atol=1e-10)


@pytest.mark.filterwarnings("ignore:`y0` is inconsistent")
@pytest.mark.parametrize("points", [(0.5,), (0.0, 1.0)])
@pytest.mark.parametrize(
    "mass", [[1] * 7 + [0], np.eye(8) - np.outer(*2 * [np.eye(8)[:2].sum(axis=0)]) / 2]
)
def test_the_same_with_a_singular_mass(mass, points):
    test_same_norms_and_polynomials({"mass": mass, "jac": HIRES.jac}, 3, 0, points)


def test_both_implement_the_whole_interface():
    for engine in engines(HIRES.y0)[1]:
        parts = engine.polynomial, engine.corrector, engine.probe
        for part, interface in zip(parts, (Polynomial, Corrector, Probe), strict=True):
            methods = [name for name, value in vars(interface).items() if callable(value)]
            methods = set(methods) - {"fill"}  # a shortcut that an engine may lack
            assert isinstance(part, interface)
            assert not [name for name in methods if name[0] != "_" and name not in vars(type(part))]
