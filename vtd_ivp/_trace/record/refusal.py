"""Why a function is not recorded, in words for its author."""

from __future__ import annotations

import linecache
import sys
from types import FrameType, TracebackType
from typing import Any

# A copy of the user's function has this name among its globals.
MARK = "__vtd_ivp_copy__"
NO_EFFECTS = "Keep `fun` free of side effects, and do this in `callback` or after the run."
NEEDS_NUMBER = "this needs a plain number, but gets one that depends on `t` or `y`"
KNOWN_FUNCTIONS = "Write it with arithmetic, `np.where`, `np.interp` and elementary functions."
WHOLE_ARRAYS = "Leave out `jit`, since NumPy is as fast on whole arrays."

Place = tuple[str, int]


class Refusal(BaseException):
    """Ends a recording. It is no `Exception`, so that the user's own handlers let it pass."""

    def __init__(self, problem: str, remedy: str, place: Place | None = None) -> None:
        super().__init__(problem, remedy)
        self.problem, self.remedy = problem, remedy
        frame: FrameType | None = sys._getframe()
        while frame is not None and MARK not in frame.f_globals:
            frame = frame.f_back
        if frame is not None:  # where even a bare `except` cannot hide it
            frame.f_globals[MARK].append(self)
        self.place = place or (frame and (frame.f_code.co_filename, frame.f_lineno))

    def explain(self, otherwise: Place | None) -> str:
        """Return the user's line, what is wrong with it, and the remedy."""
        place, where = self.place or otherwise, ""
        if place is not None:
            source = linecache.getline(*place).strip()
            where = f"{place[0]}, line {place[1]}" + (f", `{source:.100}`: " if source else ": ")
        return f"{where}{self.problem}. {self.remedy}"


class Unsuited(BaseException):
    """Ends the attempt to run a library's code on symbols."""


def side_effect(what: str) -> Refusal:
    """Return the refusal of something that would outlast the call."""
    return Refusal(f"{what} is a side effect", NO_EFFECTS)


def users_line(traceback: TracebackType | None) -> Place | None:
    """Return the innermost line of the user's in a traceback."""
    place = None
    while traceback is not None:
        frame = traceback.tb_frame
        if MARK in frame.f_globals:
            place = frame.f_code.co_filename, traceback.tb_lineno
        traceback = traceback.tb_next
    return place


def definition(fun: Any) -> Place | None:
    """Return where a function, or the one that it wraps, is defined."""
    for _ in range(8):
        code = getattr(fun, "__code__", None)
        if code is None:
            fun = getattr(fun, "func", None) or type(fun).__call__
        elif fun.__module__ and fun.__module__.startswith("scipy."):  # it binds `args`
            cells = dict(zip(code.co_freevars, fun.__closure__ or (), strict=True))
            fun = cells["fun"].cell_contents if "fun" in cells else (fun.__defaults__ or [None])[0]
        else:
            return code.co_filename, code.co_firstlineno
    return None
