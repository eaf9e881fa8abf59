"""What a function does that no stand-in gets to see, as read from its bytecode."""

from __future__ import annotations

import dis
from functools import lru_cache
from types import CodeType
from typing import NamedTuple

STORES = {dis.opmap[name] for name in ("STORE_GLOBAL", "DELETE_GLOBAL", "STORE_DEREF")}
IS = dis.opmap["IS_OP"]
# Each handler begins with the first of these; since Python 3.11 so does the exit from a `with`.
HANDLER = dis.opmap.get("PUSH_EXC_INFO") or dis.opmap["SETUP_FINALLY"]
EXIT = dis.opmap["WITH_EXCEPT_START"] if "PUSH_EXC_INFO" in dis.opmap else 0


class Habits(NamedTuple):
    """Those of a function and of the functions within it."""

    store: tuple[str, int] | None  # the name and line of an assignment to an outer variable
    # Each `is` or `case` that may look at a truth value: whether it takes a name, and its line.
    identities: tuple[tuple[bool, int], ...]
    catches: bool


@lru_cache(maxsize=256)
def habits_of(code: CodeType, outer: tuple[str, ...]) -> Habits:
    """Read some code, for which the cells with these names are outer variables."""
    ops, store, identities = code.co_code[::2], None, []
    catches = ops.count(HANDLER) > (EXIT and ops.count(EXIT)) or "suppress" in code.co_names
    if IS in ops or not STORES.isdisjoint(ops):
        line, starts = code.co_firstlineno, dict(dis.findlinestarts(code))
        steps = list(dis.get_instructions(code))
        for index, step in enumerate(steps):
            line = starts.get(step.offset) or line
            if step.opcode in STORES and (step.opname != "STORE_DEREF" or step.argval in outer):
                store = store or (step.argval, line)
            elif step.opcode == IS and _may_be_truths(*steps[index - 2 : index]):
                identities.append((_is_name(steps[index - 1]), line))
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            found = habits_of(inner, tuple(name for name in outer if name in inner.co_freevars))
            store, identities = store or found.store, [*identities, *found.identities]
            catches = catches or found.catches
    return Habits(store, tuple(identities), catches)


def _may_be_truths(before: dis.Instruction, last: dis.Instruction) -> bool:
    constant = last.opname == "LOAD_CONST"
    return not constant or (isinstance(last.argval, bool) and before.opname != "LOAD_GLOBAL")


def _is_name(last: dis.Instruction) -> bool:
    return last.opname in ("LOAD_GLOBAL", "LOAD_ATTR") and last.argval not in ("True_", "False_")
