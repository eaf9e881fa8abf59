"""The kernel and the NumPy engine do the same arithmetic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import PROBLEMS

from vtd_ivp import HAS_KERNEL, VTDMethod
from vtd_ivp._step.engine import Engine

pytestmark = pytest.mark.skipif(not HAS_KERNEL, reason="the kernel is not in use")


def history(engine, y0, taylor, points):
    """Drive an engine through four steps, of which one is not accepted."""
    engine.confine(0.0, 1.0)
    engine.start(y0, None, None)
    engine.inherit(taylor, 1.0)
    engine.sweep_share, engine.sweep_floor, engine.noise = 0.05, 0.0, 1e-15
    t, records = 0.0, []
    for h, accept in ((0.02, True), (0.05, False), (0.03, True), (0.04, True)):
        engine.predict(t, h, t + h)
        assert engine.linearize(points) and engine.factor()
        first, second = engine.iterate(), engine.iterate()
        stuck = engine.unresponsive(0.0)
        norms = [
            stuck,
            first,
            second,
            engine.remainder,
            engine.estimate(),
            engine.bend,
            *engine.spectrum,
        ]
        records.append((norms, engine.series()))
        if accept:
            t += h
            assert_allclose(engine.accept(), records[-1][1].sum(axis=0), atol=1e-15)
    return records


@pytest.mark.parametrize("points", [(0.5,), (0.0, 1.0)])
@pytest.mark.parametrize("r, k", [(0, 0), (3, 0), (4, 1), (8, 0), (3, 2)])
@pytest.mark.parametrize("options", [{"jac": PROBLEMS["hires"].jac}, {}, {"mass": np.eye(8) + 0.1}])
def test_same_norms_and_polynomials(options, r, k, points):
    problem = PROBLEMS["hires"]
    y0 = problem.y0 + 0.01
    stepper = VTDMethod(problem.fun, 0, y0, 1, r=r, k=k, rtol=1e-7, **options)._stepper
    assert not isinstance(stepper.engine, Engine)
    plain = Engine(stepper.problem, stepper.problem.layout())
    plain.use(stepper.equations)
    taylor = problem.fun(0, y0)[None][: (k + 1) // 2]
    if k > 1 and len(points) > 1:
        pytest.skip("only NumPy's sweeps use the Jacobian's derivative")
    both = (history(engine, y0, taylor, points) for engine in (stepper.engine, plain))
    for (norms, series), (expected_norms, expected_series) in zip(*both, strict=True):
        assert_allclose(norms, expected_norms, rtol=0.01, atol=1e-4)
        assert_allclose(series, expected_series, atol=1e-10)
