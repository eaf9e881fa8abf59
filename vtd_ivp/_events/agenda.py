# compiled
"""The doses and resets of one solve, with its parameters filled in."""

from __future__ import annotations

import copy
from math import ceil, inf, nan
from typing import Any

import numpy as np

from .._common import Array
from .._doses import Dose, Reset, common_length, read_list, read_values
from .._trace.companions import NO_STATE, Companion, Companions

BOLUS, OPEN, CLOSE, FIRE = range(4)


class Order:
    """A dose or a reset.

    Attributes
    ----------
    functions : dict
        Those of its fields that are functions of `p`, by name.
    """

    def __init__(self, name: str, given: Any, index: int, companions: Companions) -> None:
        self.name, self.given, self.index, self._companions = name, given, index, companions
        self.functions: dict[str, Companion] = {}
        self.into = 0
        self.then: Any = None
        self.when: Any = None

    def columns(self, names: tuple[str, ...]) -> list[list[float]]:
        """Return these fields, broadcast to one length."""
        fields = {}
        for name in names:
            value = getattr(self.given, name)
            if callable(value):
                title = f"`{name}` of {self.name}"
                if self._companions.form.m is None:
                    raise ValueError(f"{title} is a function of `p`, which needs `Model` and `p`.")
                self.functions[name] = function = Companion(title, value, self._companions, True)
                value = read_values(f"The result of {title}", function(0.0, NO_STATE))
            fields[name] = np.asarray(value)
        length, columns = common_length(self.name, fields), []
        for array in fields.values():
            columns.append([array.item()] * length if array.size == 1 else array.tolist())
        return columns


class Item:
    """Something to do at a time: entry `entry` of an order.

    `amount` and `duration` are those of a dose.
    """

    kind: int
    time: float
    order: Order
    entry: int
    amount: float
    duration: float


def item(kind: int, time: float, order: Order, entry: int, amount: float, duration: float) -> Item:
    """Make one."""
    made = Item.__new__(Item)
    made.kind, made.time, made.order, made.entry = kind, time, order, entry
    made.amount, made.duration = amount, duration
    return made


class Agenda:
    """What is to be done, and what has been. With a `period`, what begins in the first repeats.

    Attributes
    ----------
    items : list of Item
        In the order in which they act if they coincide.
    fired : list of list
        For each reset, the times at which it has acted.
    crossed : list of int
        The resets whose `when` has crossed zero at `crossed_at`, and that are still to act.
    """

    def __init__(
        self, doses: Any, resets: Any, n: int, companions: Companions, period: float = inf
    ) -> None:
        self.items: list[Item] = []
        self.resets: list[Order] = []
        self.doses: list[Order] = []
        self.infuses, self._period = False, period
        for index in range(len(doses)):
            self._add_dose(Order(f"`doses[{index}]`", doses[index], index, companions), n)
        for index in range(len(resets)):
            order = Order(f"`resets[{index}]`", resets[index], index, companions)
            self._add_reset(order, companions)
        self.fired: list[list[float]] = [[] for _ in resets]
        self.crossed: list[int] = []
        self.crossed_at = nan

    def _counts(self, time: float) -> bool:
        return self._period == inf or 0 <= time < self._period

    def _add_dose(self, order: Order, n: int) -> None:
        if not -n <= order.given.into < n:
            raise ValueError(
                f"`into` of {order.name} is {order.given.into}, but there are {n} components."
            )
        order.into = order.given.into % n
        self.doses.append(order)
        amounts, times, durations = order.columns(("amount", "at", "duration"))
        for entry in range(len(times)):
            time: float = times[entry]
            end: float = time + durations[entry]
            if not self._counts(time):
                continue
            if end == time:
                self.items.append(item(BOLUS, time, order, entry, amounts[entry], 0.0))
                continue
            self.infuses = True
            for turn in range(1 if self._period == inf else ceil(end / self._period) + 1):
                shift = turn * self._period if turn else 0.0
                # The duration as the times give it, so that the whole amount arrives.
                self.items.append(
                    item(OPEN, time - shift, order, entry, amounts[entry], end - time)
                )
                self.items.append(
                    item(CLOSE, end - shift, order, entry, amounts[entry], end - time)
                )

    def _add_reset(self, order: Order, companions: Companions) -> None:
        self.resets.append(order)
        order.then = Companion(f"`then` of {order.name}", order.given.then, companions)
        if order.given.when is not None:
            order.when = Companion(f"`when` of {order.name}", order.given.when, companions)
            return
        times = order.columns(("at",))[0]
        for entry in range(len(times)):
            if self._counts(times[entry]):
                self.items.append(item(FIRE, times[entry], order, entry, 0.0, 0.0))

    def last(self) -> float:
        """Return the time of the last item."""
        return max([-inf] + [each.time for each in self.items])

    def twin(self) -> Agenda:
        """Return a copy with a past of its own."""
        twin = Agenda((), (), 0, Companions())
        twin.items, twin.resets, twin.doses = self.items, self.resets, self.doses
        twin.fired, twin.crossed = copy.deepcopy(self.fired), self.crossed[:]
        twin.infuses, twin.crossed_at = self.infuses, self.crossed_at
        return twin

    def require_possible(self, algebraic: Array | None, backward: bool) -> None:
        """Refuse doses that could not act."""
        if backward and self.doses:
            raise ValueError("`doses` are not supported backward in time. Use a `Reset`.")
        for each in self.items if algebraic is not None else ():
            if each.kind == BOLUS and algebraic is not None and algebraic[each.order.into]:
                raise ValueError(
                    f"{each.order.name} is a bolus into the algebraic component {each.order.into}, "
                    "which its equation would undo at once."
                )


def agenda_of(
    doses: Any, resets: Any, n: int, companions: Companions, period: float = inf
) -> Agenda | None:
    """Check the two options, and return what they ask for, if anything."""
    doses, resets = read_list("doses", doses, Dose), read_list("resets", resets, Reset)
    return Agenda(doses, resets, n, companions, period) if doses or resets else None
