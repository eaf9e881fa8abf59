"""Calls in a fresh process, where the peak of resident memory is theirs alone."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

STATUS = Path("/proc/self/status")


def isolated(call: Callable[[], Any], **environment: str) -> tuple[Any, float]:
    """Return the result and the peak in MiB, with the interpreter and the problem."""
    child = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", "import isolated; isolated.serve()"],
        input=pickle.dumps(call),
        stdout=subprocess.PIPE,
        cwd=Path(__file__).parent,
        env={**os.environ, **environment},
        check=True,
    )
    return pickle.loads(child.stdout)


def serve() -> None:
    """Be that process."""
    result = pickle.load(sys.stdin.buffer)()
    pickle.dump((result, peak()), sys.stdout.buffer)


def peak() -> float:
    """Return Linux's high-water mark in MiB; `ru_maxrss` would inherit the parent's."""
    if not STATUS.exists():
        return np.nan
    return int(STATUS.read_text().partition("VmHWM:")[2].split()[0]) / 1024
