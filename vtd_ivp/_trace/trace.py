# compiled
"""One run's use of the recordings of a function."""

from __future__ import annotations

from collections.abc import Callable
from math import isfinite
from typing import Any

import numpy as np

from .. import _compiled
from .._common import Array
from .._scales import CBRT_EPS
from . import recording as programs
from .agreement import agree
from .archive import Archive
from .record.recorder import Failed
from .record.refusal import Refusal
from .recording import Recording
from .tape.operations import STATE

# Recording a path takes as long as this many plain calls, or if an archive keeps it, taking it
# up again. That grows with the tape, of which the fixed work is worth this many nodes.
PRICE, PRICE_IF_KEPT, OVERHEAD = 25.0, 3.0, 100
# A run may spend on paths what this many would cost, and the calls that it expects to save. Those
# are projected no further ahead than this factor.
ALLOWANCE, FORESIGHT = 8.0, 10.0
# Switches in time must become stops at any cost. So that the cost stays linear, a tree of so many
# paths is put aside for a new one, up to so many times.
PATHS_PER_TREE, MOST_TREES = 8, 50
# A path with so many branches that holds on neither side of a small move is an iteration.
MANY_BRANCHES = 16
TOO_MANY = (
    "there are too many paths through its branches for a recording to pay",
    "Use `np.where`, `max` or `min` in place of `if` and of masks, and SciPy's root finders.",
)
NO_PARAMETERS = np.zeros(0)
DISAGREES = (
    "its recording gives other values than a plain call",
    "Let `fun` depend only on its arguments and on constants, and compute in float64.",
)


class Trace:
    """Holds the recording in use, takes up new paths, and gives up when it must.

    All states here are real vectors, as the function gets to see them. `plain` calls it.

    Attributes
    ----------
    recording : Recording or None
        The latest, even after it has been given up.
    active : bool
        Whether it is trusted.
    compiled : bool
        Whether it is also run in place of the function.
    version : int
        Counts the changes to these.
    machine, slopes : Machine
        Run the function and its Jacobian. The second is emptied by each change.
    """

    active: bool
    compiled: bool

    def __init__(self, archive: Archive, plain: Callable[[float, Array], Array], p: Array) -> None:
        self.archive, self._plain, self.p = archive, plain, p
        self.machine, self.slopes = archive.engine.Machine(), archive.engine.Machine()
        self._spare: Any = None
        self.version = 0

    def start(self, t: float, y: Array) -> bool:
        """Record the first path, and tell whether that has worked."""
        self.recording: Any = None
        self.active, self.compiled = not self.archive.hopeless, False
        self._aside: list[Recording] = []
        self._spent = self._unit = 0.0
        self.expect(0, 0.0)
        if self.active:
            self._extend(t, y)
        self.active = self.active and self.recording is not None
        return self.active

    def has_stops(self) -> bool:
        """Tell whether a recording that does not serve may still know of switches in time."""
        return self.recording is not None and self.recording.switched

    def expect(self, calls: int, progress: float) -> None:
        """Note the calls of `fun` that this share of the run has taken."""
        self._saved: float = calls / min(max(progress, 1 / FORESIGHT), 1.0)

    def values(self, t: float, y: Array) -> Array | None:
        """Return `fun` at a state, or None if that takes a plain call."""
        outputs = self.machine(t, y)
        if outputs[-1] == 0:
            self.visit(t, y)
        return outputs[:-1] if outputs[-1] == 1 and np.isfinite(outputs).all() else None

    def visit(self, t: float, y: Array) -> None:
        """Make sure that the path of a point is known."""
        if self.active and self.machine(t, y)[-1] == 0 and np.isfinite(y).all():
            self._extend(t, y)

    def _extend(self, t: float, y: Array) -> None:
        archive, known = self.archive, self.recording
        for index in range(len(self._aside)):  # the oldest first, as a periodic input needs them
            if self._covers(self._aside[index], t, y):
                self._use(self._aside.pop(index))
                self._aside.append(known)
                return
        earned = (ALLOWANCE * PRICE + self._saved) / (PRICE_IF_KEPT if archive.lasting else PRICE)
        if known is not None and self._spent + self._cost(known) > earned:
            timed = not known.departure([t, *y.tolist(), *self.p.tolist()]) & STATE
            if not timed or len(self._aside) >= MOST_TREES:
                self.give_up(Refusal(*TOO_MANY))
                return
            if known.paths >= PATHS_PER_TREE:
                self._aside.append(known)
                known = None
        elif known is not None:
            self._spent += self._cost(known)
        for kept in archive.first if known is None else known.children:
            if self._covers(kept, t, y):
                self._adopt(kept, t, y)
                return
        recording = archive.record(known, t, y, self.p)
        if isinstance(recording, Refusal):
            # An error of the function's own comes again here, and needs no warning.
            if not isinstance(recording, Failed) or np.isfinite(self._plain(t, y)).all():
                self.give_up(recording)
        elif recording is not None:
            verdict = self._compare(recording, self.run(recording.values, t, y), t, y)
            if verdict:
                archive.keep(known, recording)
                self._adopt(recording, t, y)
            elif verdict is not None:
                self.give_up(Refusal(*DISAGREES))

    def _cost(self, recording: Recording) -> float:
        """Return that of a path more, in first paths."""
        size: float = recording.tape.size() + OVERHEAD
        self._unit = self._unit or size
        return size / self._unit

    def _covers(self, recording: Recording, t: float, y: Array) -> bool:
        return not recording.branched or self.run(recording.values, t, y)[-1] != 0

    def _adopt(self, recording: Recording, t: float, y: Array) -> None:
        self._use(recording)
        if len(recording.conditions) >= MANY_BRANCHES and not (
            self._covers(recording, t, y * (1 + CBRT_EPS))
            or self._covers(recording, t, y * (1 - CBRT_EPS))
        ):
            self.give_up(Refusal(*TOO_MANY))

    def _use(self, recording: Recording) -> None:
        self.recording, self.version = recording, self.version + 1
        self.compiled = recording.engine is _compiled.kernel
        self.machine.load(recording.values, self.p)
        self.slopes.load(None, self.p)

    def run(self, program: Any, t: float, inputs: Array) -> Array:
        """Return the outputs of any program."""
        if self._spare is None:
            self._spare = self.archive.engine.Machine()
        if self._spare.program is not program:
            self._spare.load(program, self.p)
        return self._spare(t, inputs)

    def compare(self, t: float, y: Array) -> bool | None:
        """Tell whether a plain call bears the recording out at a point; None if `fun` fails."""
        assert self.recording is not None
        return self._compare(self.recording, self.machine(t, y), t, y)

    def _compare(self, recording: Recording, outputs: Array, t: float, y: Array) -> bool | None:
        plain, values = self._plain(t, y), outputs[:-1]
        # Outputs that are not finite are never used.
        if plain.tobytes() == values.tobytes() or outputs[-1] != 1:
            return True
        if not isfinite(sum(values.tolist())):
            return True
        if not isfinite(sum(plain.tolist())):
            return None
        return agree(recording, [t, *y.tolist(), *self.p.tolist()], values, plain)

    def give_up(self, refusal: Refusal) -> None:
        """Call `fun` plainly from now on."""
        self.active = self.compiled = False
        self.version += 1
        self.machine.load(None, self.p)
        self.slopes.load(None, self.p)
        self.archive.warn(refusal)

    def made(self, make: Any, *args: Any) -> Any:
        """Return something from the module `recording`, or None if there is no such thing."""
        return self.recording.made(make, *args) if self.active and self.recording else None

    def taylor(self, t: float, h: float, curve: Array) -> Array | None:
        """Return the Taylor coefficients of `fun` along a curve, if the recording has them."""
        rows = np.ascontiguousarray(curve).view(float)
        self.visit(t, rows[0])
        program = self.made(programs.taylor, len(curve))
        if program is None:
            return None
        outputs = self.run(program, t, np.concatenate([[h], rows.ravel()]))
        return outputs[:-1].view(curve.dtype).reshape(curve.shape) if outputs[-1] == 1 else None
