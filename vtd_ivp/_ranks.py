"""The seam through which all reductions over a state's components pass.

Policy decides on reduced numbers alone, so ranks that share a state take the same decisions.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np


class Ranks:
    """A process that has the whole state. Each method takes what its own part has given."""

    shared = False

    def max(self, values: Any) -> Any:
        """Return the largest over the ranks, of a number or of each of a few. NaN wins."""
        return values

    def sum(self, values: Any) -> Any:
        """Return the sum over the ranks."""
        return values

    def any(self, flag: Any) -> bool:
        """Tell whether it holds on any rank."""
        return bool(self.max(flag))

    def all(self, flag: Any) -> bool:
        """Tell whether it holds on every rank."""
        return not self.any(not flag)

    def together(self) -> AbstractContextManager[None]:
        """Raise on all ranks if a block that does not communicate raises on one."""
        return nullcontext()


ALONE = Ranks()


class Communicator(Ranks):
    """The ranks of an mpi4py communicator."""

    shared = True

    def __init__(self, comm: Any) -> None:
        if not (hasattr(comm, "Allreduce") and hasattr(comm, "allgather")):
            raise ValueError(f"`comm` must be an mpi4py communicator or None, but is {comm!r:.80}.")
        from mpi4py import MPI

        self._comm, self._max, self._sum = comm, MPI.MAX, MPI.SUM

    def _reduce(self, mine: Any, operation: Any) -> Any:
        result = np.empty_like(mine)
        self._comm.Allreduce(mine, result, operation)
        return result

    def max(self, values: Any) -> Any:
        mine = np.array(values, float)
        lost = np.isnan(mine)  # MPI leaves open what becomes of it
        largest, lost = self._reduce(np.array([np.where(lost, 0, mine), lost]), self._max)
        return np.where(lost, np.nan, largest)[()]

    def sum(self, values: Any) -> Any:
        return self._reduce(np.array(values, ndmin=1), self._sum).reshape(np.shape(values))[()]

    def gather(self, item: Any) -> list[Any]:
        """Return the items of all ranks."""
        return self._comm.allgather(item)

    @contextmanager
    def together(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.gather(str(error))
            raise
        for rank, message in enumerate(self.gather(None)):
            if message is not None:
                raise ValueError(f"On rank {rank}: {message}")
