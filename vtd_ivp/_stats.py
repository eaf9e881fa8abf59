# compiled
"""The counters of a run."""

from __future__ import annotations

from typing import Any


class Stats:
    """Work done in one run; `VTDSolution.stats` documents the fields."""

    def __init__(self) -> None:
        self.reset()
        self.derivative_source: str | None = None
        self.linear_algebra: str | None = None
        self.kernel = self.jit = False
        self.fired: list[list[float]] = []  # the times of each reset

    def reset(self) -> None:
        """Set the counters to zero."""
        self.nfev = self.njev = self.nlu = self.steps = self.rejected = 0
        self.newton_failures = self.newton_iterations = self.linear_iterations = 0

    def as_dict(self) -> dict[str, Any]:
        """Return the fields by name."""
        return {
            "nfev": self.nfev,
            "njev": self.njev,
            "nlu": self.nlu,
            "steps": self.steps,
            "rejected": self.rejected,
            "newton_failures": self.newton_failures,
            "newton_iterations": self.newton_iterations,
            "linear_iterations": self.linear_iterations,
            "derivative_source": self.derivative_source,
            "linear_algebra": self.linear_algebra,
            "kernel": self.kernel,
            "jit": self.jit,
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return Stats, (), {**self.as_dict(), "fired": self.fired}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        for name, value in fields.items():
            setattr(self, name, value)
