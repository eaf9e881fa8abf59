"""All recordings of one function."""

from __future__ import annotations

import threading
from collections.abc import Callable
from math import inf
from typing import Any

from .. import _compiled
from .._common import Array, StepFailure, warn
from .._problem.parameters import Form
from .record.recorder import Failed, Recorder, too_long
from .record.refusal import Refusal, definition
from .recording import Recording
from .tape import evaluate
from .tape.operations import MOST_OPERATIONS
from .tape.tape import Tape, TooLong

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
    lasting, reused : bool
        Whether it is to serve later runs, and whether it has served one before.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        shape: tuple[int, ...] | None,
        paired: bool,
        form: Form,
        notice: Notice,
        lasting: bool = False,
        free: bool = False,
    ) -> None:
        self._recorder = Recorder(fun, shape, paired, form, lasting, free)
        self._n, self._m = shape[0] * (1 + paired) if shape else 0, form.m or 0
        self._notice, self.engine = notice, _compiled.kernel or evaluate
        self._seen, self.lasting = self._recorder.mirror.seen, lasting
        self.first: list[Recording] = []
        self._lock, self._kept = threading.RLock(), 0
        self.hopeless = self.reused = False

    def changed(self, thorough: bool = True) -> bool:
        """Tell whether something that the function reads is another, or if `thorough`, may be."""
        return self._seen.changed(thorough)

    def record(
        self, known: Recording | None, t: float, y: Array, p: Array
    ) -> Recording | Refusal | None:
        """Return a recording that also has the path of this point, unless `known` has it."""
        with self._lock:
            try:
                tape = known.tape.copy(MOST_OPERATIONS) if known else None
                tape = tape or Tape(self._n, self._m, MOST_OPERATIONS)
                tree = self._recorder.follow(
                    tape, known.tree if known else None, [t, *y.tolist(), *p.tolist()]
                )
            except TooLong:
                self.hopeless = True
                return too_long()
            except Refusal as refusal:
                own = isinstance(refusal, Failed)  # it may be an error at just this point
                self.hopeless = known is None and not (self._recorder.conditions or own)
                return refusal.with_traceback(None)
            finally:
                saved = 0 if tape is None else inf if tape.holds_data() else tape.size()
                self._seen.settle(saved if self.lasting else 0)
            conditions = self._recorder.conditions
        return None if tree is None else Recording(tape, tree, conditions, known, self.engine)

    def keep(self, known: Recording | None, recording: Recording) -> None:
        """Offer later runs a recording that has proved right."""
        self._kept += 1
        if self._kept <= MOST_KEPT:
            (self.first if known is None else known.children).append(recording)

    def warn(self, refusal: Refusal) -> None:
        """Say why the function is called plainly, unless that has been said."""
        if self._notice.reason is None:
            self._notice(refusal.explain(definition(self._recorder.fun)))
