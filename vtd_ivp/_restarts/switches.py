"""Finding where the state passes a switch of a recording."""

from __future__ import annotations

from .._common import EPS, Array
from .._jit import recording
from .._jit.jit import Jit
from .._stepper.stepper import Stepper
from .excursions import Excursions
from .locator import Finder

# A switch is placed to this share of `rtol` times the step. It is a jump from this many
# tolerances per step.
PLACED = 1e-3
SIGNIFICANT = 1.0
FAINT = 0.01
# A kink may be harmless, as where a value that is clipped hovers at its bound. So no more are
# sought than this many, and one for each so many steps.
KINKS, STEPS_PER_KINK = 10, 3


class Switches(Finder):
    """Halves a step's polynomial by the recording's signature, at no call of `fun`."""

    def __init__(self, stepper: Stepper, jit: Jit) -> None:
        self._stepper, self._jit, self._rhs = stepper, jit, stepper.problem.rhs
        self._machine, self._version, self._kinks = jit.archive.engine.Machine(), -1, 0
        self.thorough = stepper.problem.thorough
        self._span = stepper.problem.tolerance.time_scale
        self._precision = max(PLACED * stepper.problem.tolerance.tightest, EPS)

    def exist(self) -> bool:
        """Take up the paths that are known by now, and tell whether they have such switches."""
        jit = self._jit
        if self._version != jit.version:
            self._version, switched = jit.version, jit.recording.switched
            made = jit.made(recording.signature) if switched else None
            self._machine.load(made and made.program, jit.p)
            if made is not None:
                self.excursions = Excursions(self._stepper, made.tape, made.outputs, jit.p)
        return self._machine.program is not None

    def signature(self, time: float) -> Array:
        """Return the values of the switches on the step."""
        stepper = self._stepper
        y = stepper.polynomial.at((time - stepper.t) / stepper.polynomial.h)
        return self._machine(stepper.nearest(time), self._rhs.shown(y))

    def find(self, start: float, end: float, reach: float) -> bool:
        """See `Finder`."""
        if not self.exist():
            return False
        first = self.signature(start).tobytes()
        self._stepper.polynomial.estimate()
        self._stepper.polynomial.revert()
        beyond = self.changed(first, start, end)
        if beyond != beyond:
            return False
        self.grazing = beyond != end
        self.close_in(first, start, beyond)
        return self._counts()

    def changed(self, first: bytes, start: float, end: float) -> float:
        """Return a time up to `end` at which the signature is not the `first`, or NaN."""
        return end if self.signature(end).tobytes() != first else self.inside(first, start, end)

    def inside(self, first: bytes, start: float, end: float) -> float:
        """Like `changed`, where the signature at the `end` is known to be the `first`."""
        self.excursions.begin(start, end)
        time = self.excursions.suspect()
        while time == time and self.signature(time).tobytes() == first:
            time = self.excursions.suspect()
        return time

    def close_in(self, first: bytes, start: float, beyond: float) -> None:
        """Bracket the earliest time at which the signature ceases to be the `first`."""
        while beyond == beyond:
            self._bisect(first, start, beyond)
            beyond = self.changed(first, start, self.low)

    def _bisect(self, first: bytes, low: float, high: float) -> None:
        width = self._precision * abs(self._stepper.polynomial.h)
        middle = low + (high - low) / 2
        while abs(high - low) > width and low != middle != high:
            if self.signature(middle).tobytes() == first:
                low = middle
            else:
                high = middle
            middle = low + (high - low) / 2
        self.low, self.high = low, high

    def jump_size(self) -> float:
        """Return by how many tolerances per step `fun` leaves its course within the bracket."""
        stepper, probe = self._stepper, self._stepper.probe
        for slot in range(3):
            time = self.high if slot == 0 else self.low - (slot - 1) * (self.high - self.low)
            probe.sample(slot, stepper.nearest(time), (time - stepper.t) / stepper.polynomial.h)
        return probe.distance(0, 1, 2, -1.0)

    def matters(self, size: float) -> bool:
        """Tell whether a jump would count if its time moved across the span."""
        return size * self._span > FAINT * abs(self._stepper.polynomial.h)

    def _counts(self) -> bool:
        size = self.jump_size()
        self.jump = size > SIGNIFICANT
        if not (self.jump or (self.thorough and self.matters(size))):
            if self._kinks >= KINKS + self._stepper.stats.steps // STEPS_PER_KINK:
                return False
            self._kinks += 1
        return True
