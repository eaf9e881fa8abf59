"""All recordings of one function."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from .. import _compiled
from .._common import Array, StepFailure, warn
from .record.recorder import Failed, Recorder, too_long
from .record.refusal import Refusal, definition
from .recording import Recording
from .tape import evaluate
from .tape.operations import MOST_OPERATIONS
from .tape.tape import Tape, TooLong

# Each new path has all programs made again. So a run may meet this many, with this many nodes on
# all their tapes together.
MOST_PATHS = 400
MOST_WORK = 1_500_000
# So many recordings are kept for later runs.
MOST_KEPT = 2000


class Outdated(StepFailure):
    """Steps have been made on a recording that plain calls no longer bear out."""


class Notice:
    """Gives the one warning that `fun` is called plainly.

    A `silent` one only keeps the reason.
    """

    def __init__(self, silent: bool = False) -> None:
        self._silent = silent
        self._reasons: dict[Any, Any] = {}

    @property
    def reason(self) -> str | None:
        """The first reason that was given."""
        return self._reasons.get("first", (None,))[0]

    def __call__(self, reason: str) -> None:
        """Warn, unless that has been done."""
        mine = (reason,)
        if self._reasons.setdefault("first", mine) is mine and not self._silent:  # atomic
            warn(f"`fun` is called plainly, in spite of `jit=True`. {reason}")


class Archive:
    """Records paths, and keeps them for later runs. Threads may share it.

    Attributes
    ----------
    first : list of Recording
        Those that have a single path.
    hopeless : bool
        Whether the function has been refused before its first branch.
    reused : bool
        Whether it has served a run before, since when `fun` may have changed.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        shape: tuple[int, ...],
        paired: bool,
        m: int | None,
        notice: Notice,
        scalar: bool = False,
    ) -> None:
        self._recorder = Recorder(fun, shape, paired, m is not None, scalar)
        self._n, self._m = shape[0] * (1 + paired), m or 0
        self._notice, self.engine = notice, _compiled.kernel or evaluate
        self.changed = self._recorder.mirror.seen.changed
        self.first: list[Recording] = []
        self._lock, self._kept = threading.RLock(), 0
        self.hopeless = self.reused = False

    def record(
        self, known: Recording | None, t: float, y: Array, p: Array
    ) -> Recording | Refusal | None:
        """Return a recording that also has the path of this point, unless `known` has it."""
        with self._lock:
            try:
                if known is None:
                    tape, tree, full = Tape(self._n, self._m, MOST_OPERATIONS), None, False
                else:
                    tape, tree = known.tape.copy(known.tape.limit), known.tree
                    full = known.paths >= MOST_PATHS or known.work > MOST_WORK
                tree = self._recorder.follow(tape, tree, [t, *y.tolist(), *p.tolist()], full)
            except TooLong:
                self.hopeless = True
                return too_long()
            except Refusal as refusal:
                own = isinstance(refusal, Failed)  # it may be an error at just this point
                self.hopeless = known is None and not (self._recorder.branched or own)
                return refusal.with_traceback(None)
        return None if tree is None else Recording(tape, tree, known, self.engine)

    def keep(self, known: Recording | None, recording: Recording) -> None:
        """Offer later runs a recording that has proved right."""
        self._kept += 1
        if self._kept <= MOST_KEPT:
            (self.first if known is None else known.children).append(recording)

    def warn(self, refusal: Refusal) -> None:
        """Say why the function is called plainly, unless that has been said."""
        if self._notice.reason is None:
            self._notice(refusal.explain(definition(self._recorder.fun)))
