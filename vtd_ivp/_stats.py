"""The counters of a run."""

from __future__ import annotations

from typing import Any

FIELDS = (
    "nfev",
    "njev",
    "nlu",
    "steps",
    "rejected",
    "newton_failures",
    "newton_iterations",
    "linear_iterations",
    "derivative_source",
    "linear_algebra",
    "kernel",
    "jit",
)


class Stats:
    """Work done in one run; `VTDSolution.stats` documents the fields."""

    def __init__(self) -> None:
        self.nfev = self.njev = self.nlu = self.steps = self.rejected = 0
        self.newton_failures = self.newton_iterations = self.linear_iterations = 0
        self.derivative_source: str | None = None
        self.linear_algebra: str | None = None
        self.kernel = self.jit = False

    def as_dict(self) -> dict[str, Any]:
        """Return the fields by name."""
        return {name: getattr(self, name) for name in FIELDS}

    def __reduce__(self) -> tuple[Any, ...]:
        return Stats, (), self.as_dict()

    def __setstate__(self, fields: dict[str, Any]) -> None:
        for name, value in fields.items():
            setattr(self, name, value)
