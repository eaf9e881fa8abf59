"""Recordings of functions, outside any run."""

import numpy as np

from vtd_ivp._problem.parameters import NO_FORM
from vtd_ivp._problem.rhs import RightHandSide
from vtd_ivp._stats import Stats
from vtd_ivp._trace import recording
from vtd_ivp._trace.archive import Archive, Notice
from vtd_ivp._trace.trace import Trace


class Recorded:
    """Evaluates the recording of `fun` and its Jacobian; a refusal shows as a warning."""

    def __init__(self, fun, t, y):
        y = np.array(y)
        archive = Archive(fun, y.shape, y.dtype.kind == "c", NO_FORM, Notice())
        plain = RightHandSide(fun, len(y), y.dtype, False, Stats()).unrecorded()
        self.jit = Trace(archive, plain, np.zeros(0))
        self.jit.start(t, y.view(float))
        self.jit.expect(10**7, 1.0)

    def __call__(self, t, y):
        self.jit.visit(t, y.view(float))
        *values, status = self.jit.machine(t, y.view(float))
        assert status == 1
        return np.array(values).view(y.dtype)

    def jacobian(self, t, y):
        self.jit.visit(t, y)
        pattern, program = self.jit.made(recording.jacobian)
        return pattern.full(self.jit.run(program, t, y)[:-1])

    @property
    def paths(self):
        return self.jit.recording.paths
