"""Tapes as instructions, and the registers that they run on."""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc cimport math
from libc.string cimport memcpy

from ..._trace.tape.routines cimport Matrix, Reader, result_of
from .arrays cimport as_reals, data_of, length_of, new_array
from .lanes cimport BLOCK

from ..._trace.tape import operations

cdef dict CODES = {name: code for code, name in enumerate(OPERATION_NAMES.decode().split())}
cdef list TRANSLATED = [CODES.get(name, -1) for name in operations.NAMES]
cdef int CONSTANT = operations.CONSTANT, OBJECT = operations.OBJECT, CALL = operations.CALL
cdef int JOIN = operations.JOIN, APPLY = operations.APPLY, PART = operations.PART
cdef int ADD = operations.ADD, SUBTRACT = operations.SUBTRACT, MULTIPLY = operations.MULTIPLY
cdef int PLUS_PRODUCT = CODES["PLUS_PRODUCT"], MINUS_PRODUCT = CODES["MINUS_PRODUCT"]
cdef int PRODUCT_MINUS = CODES["PRODUCT_MINUS"], TIMES_PRODUCT = CODES["TIMES_PRODUCT"]
cdef int SUM = CODES["SUM"], TIMES = CODES["MULTIPLY"]
cdef int VARYING = operations.TIME | operations.STATE, Y = operations.Y
cdef dict ADDRESSES = {
    "cbrt": <size_t>&math.cbrt, "exp": <size_t>&math.exp, "exp2": <size_t>&math.exp2,
    "expm1": <size_t>&math.expm1, "log": <size_t>&math.log, "log2": <size_t>&math.log2,
    "log10": <size_t>&math.log10, "log1p": <size_t>&math.log1p, "sin": <size_t>&math.sin,
    "cos": <size_t>&math.cos, "tan": <size_t>&math.tan, "sinh": <size_t>&math.sinh,
    "cosh": <size_t>&math.cosh, "tanh": <size_t>&math.tanh, "asin": <size_t>&math.asin,
    "acos": <size_t>&math.acos, "atan": <size_t>&math.atan, "asinh": <size_t>&math.asinh,
    "acosh": <size_t>&math.acosh, "atanh": <size_t>&math.atanh, "atan2": <size_t>&math.atan2,
    "hypot": <size_t>&math.hypot, "pow": <size_t>&math.pow,
}

cdef enum:
    KEPT = 1 << 24  # uses, for a node whose register is never freed
    LONG_SUM = 3  # additions in a row, from which one instruction does them all
    FIRST = -1  # the link of the first of them


@cython.final
cdef class Registers:
    """Gives each node a register, and takes it back after the last use."""

    def __init__(self, int nodes):
        self.memory = Memory()
        self.uses = <int *>self.memory.doubles(7 * nodes // 2 + 1)
        self.offsets, self.free = self.uses + nodes, self.uses + 2 * nodes
        self.links, self.order = self.uses + 3 * nodes, self.uses + 4 * nodes

    cdef int fix(self, int node) noexcept:
        self.offsets[node], self.uses[node] = self.count * BLOCK, KEPT
        self.count += 1
        return self.offsets[node]

    cdef int take(self, int node) noexcept:
        if self.free_count:
            self.free_count -= 1
            self.offsets[node] = self.free[self.free_count]
        else:
            self.offsets[node] = self.count * BLOCK
            self.count += 1
        return self.offsets[node]

    cdef int read(self, int node) noexcept:
        self.uses[node] -= 1
        if self.uses[node] == 0:
            self.free[self.free_count] = self.offsets[node]
            self.free_count += 1
        return self.offsets[node]


cdef int bind(instruction_t *instruction, object ufunc) except -1:
    name = operations.LIBM.get(ufunc)
    if name == "sqrt":
        instruction.op = CODES["SQRT"]
    elif name is not None:
        instruction.op, instruction.object = CODES[f"LIBM_{ufunc.nin}"], <void *><size_t>ADDRESSES[name]
    else:
        capsule = operations.special_function(ufunc)
        instruction.op = CODES[f"SPECIAL_{ufunc.nin}"]
        instruction.object = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
    return 0


@cython.final
cdef class Program:
    """The operations that lead from `inputs`, of which the first is the time, to `outputs`.

    The registers hold the inputs, the parameters and the constants, in this order, and then the
    results of operations.
    """

    def __init__(self, Tape tape, list inputs, list outputs):
        cdef Registers registers = Registers(tape.size())
        cdef int node, previous = 0
        cdef index_t early = 0, late, i
        for node in outputs:
            registers.uses[node] = KEPT
        self.count(tape, registers.uses)
        self.memory, self.tables, self.routines, late = Memory(), [], {}, self.hoisted
        self.code = <instruction_t *>self.memory.doubles(self.size * sizeof(instruction_t) // 8 + 1)
        self.constants = self.memory.doubles(self.constant_count)
        self.terms = <int *>self.memory.doubles(find_sums(tape, registers) // 2 + 1)
        self.input_count, self.parameter_count = len(inputs), tape.m
        for node in [*inputs, *range(Y + tape.n, Y + tape.n + tape.m)]:
            registers.fix(node)
        for node in range(tape.size()):
            if registers.uses[node] and tape.op(node) == CONSTANT:
                self.constants[registers.count - self.input_count - tape.m] = tape.values[node]
                registers.fix(node)
        for i in range(schedule(tape, outputs, registers.links, registers.order)):
            node = registers.order[i]
            if tape.op(node) == JOIN:
                continue
            if tape.op(node) == PART:
                self.place_part(tape, node, registers)
                continue
            if not tape.flags(node) & VARYING:
                self.write(tape, node, registers, self.code + early)
                early += 1
                continue
            if registers.links[node]:
                late += registers.links[node] == FIRST
                self.add_term(tape, node, registers, self.code + late - 1)
            elif not (previous and join(tape, node, previous, registers, self.code + late - 1)):
                self.write(tape, node, registers, self.code + late)
                late += 1
            previous = node
        self.size, self.register_count, self.output_count = late, registers.count, len(outputs)
        self.certain = outputs[len(outputs) - 1] == operations.ONE
        self.outputs = <int *>self.memory.doubles(self.output_count // 2 + 1)
        for i in range(self.output_count):
            self.outputs[i] = registers.offsets[<int>outputs[i]]

    cdef int count(self, Tape tape, int *uses) except -1:
        """Count the uses of each node that the outputs need, and the nodes of each kind."""
        cdef int node, slot
        for node in range(tape.size() - 1, -1, -1):
            if uses[node] and tape.op(node) > OBJECT:
                written = tape.op(node) != JOIN and tape.op(node) != PART
                self.size += written
                self.hoisted += written and not tape.flags(node) & VARYING
                for slot in range(3):  # nothing reads those of a JOIN, so they keep their registers
                    uses[tape.operand(node, slot)] += 1
            elif uses[node] and tape.op(node) == CONSTANT:
                self.constant_count += 1
        return 0

    cdef int write(self, Tape tape, int node, Registers registers, instruction_t *out) except -1:
        cdef int last = tape.operand(node, 2)
        if tape.op(node) == APPLY:
            return self.write_call(tape, node, registers, out)
        out.op = TRANSLATED[tape.op(node)]
        out.a, out.b = registers.read(tape.operand(node, 0)), registers.read(tape.operand(node, 1))
        if tape.op(node) == CALL:
            bind(out, tape.values[last])
        elif tape.op(last) == OBJECT:
            self.tables.append(tape.values[last])
            out.object, out.c = data_of(tape.values[last]), len(tape.values[last])
        else:
            out.c = registers.read(last)
        out.out = registers.take(node) if tape.flags(node) & VARYING else registers.fix(node)
        return 0

    cdef int add_term(self, Tape tape, int node, Registers registers, instruction_t *out) except -1:
        """Begin a long sum, or go on with it."""
        cdef int a = tape.operand(node, 0), b = tape.operand(node, 1), link = registers.links[node]
        if link == FIRST:
            out.op, out.a, out.object = SUM, registers.read(a), self.terms
        else:
            registers.read(link)
        self.terms[0] = registers.read(a if link == b else b) + (tape.op(node) == SUBTRACT)
        self.terms, self.products = self.terms + 1, self.products + 1
        out.c, out.out = out.c + 1, registers.take(node)
        return 0

    cdef int write_call(self, Tape tape, int node, Registers registers, instruction_t *out) except -1:
        routine = tape.values[tape.operand(node, 2)]
        inputs = [registers.offsets[<int>each] for each in tape.inputs(node)]
        self.routines[node] = routine, inputs, []
        out.op, out.b, out.c = CODES["PYTHON"], registers.offsets[tape.operand(node, 1)], node
        if type(routine) is not Matrix:
            self.calls += (tape.flags(node) & VARYING) != 0
            return 0
        cdef matrix_t *matrix = <matrix_t *>self.memory.doubles(sizeof(matrix_t) // 8 + 1)
        matrix.rows, matrix.columns = routine.entries.shape
        matrix.inputs = <int *>self.memory.view(inputs, "intc")
        matrix.entries = <double *>self.memory.view(routine.entries, float)
        out.op, out.object, out.out = CODES["MATRIX"], matrix, registers.fix(node)
        registers.count += matrix.rows - 1
        self.products += routine.entries.size
        return 0

    cdef int place_part(self, Tape tape, int node, Registers registers) except -1:
        cdef int call = tape.operand(node, 0)
        reader, (routine, _, readers) = tape.values[tape.operand(node, 2)], self.routines[call]
        if type(routine) is Matrix:
            registers.offsets[node] = registers.offsets[call] + BLOCK * reader.steps[0][1]
            registers.uses[node] = KEPT
        else:
            readers.append((reader, registers.fix(node)))
        return 0


cdef int find_sums(Tape tape, Registers registers) except -1:
    """Link each addition of a long sum to the one before, and return their number.

    Such a sum stays in the processor's registers, while single additions wait for memory.
    """
    cdef int *links = registers.links
    cdef int *lengths = registers.offsets  # until the registers are given out
    cdef int node, slot, operand, count = 0
    for node in range(tape.size()):
        if registers.uses[node] and tape.op(node) in (ADD, SUBTRACT) and tape.flags(node) & VARYING:
            links[node], lengths[node] = FIRST, 1
            for slot in range(1 + (tape.op(node) == ADD)):
                operand = tape.operand(node, slot)
                if registers.uses[operand] == 1 and lengths[operand] >= lengths[node]:
                    links[node], lengths[node] = operand, lengths[operand] + 1
    for node in range(tape.size() - 1, -1, -1):
        if lengths[node] < LONG_SUM:
            links[node] = 0
        elif links[node] != FIRST:
            lengths[links[node]] = LONG_SUM
        count, lengths[node] = count + (links[node] != 0), 0
    return count


cdef int schedule(Tape tape, list outputs, const int *links, int *order) except -1:
    """List the operations depth first, which needs few registers, and return their number.

    A product comes just before what takes it, but all terms of a long sum before its first
    addition. There is room for three times the nodes.
    """
    cdef int *stack = order + tape.size()
    cdef int *seen = stack + tape.size()
    cdef int count = 0, depth, node, operand, chosen, slot
    for node in outputs:
        depth = tape.op(node) > OBJECT and not seen[node]
        stack[0], seen[node] = node, 1
        while depth:
            node, chosen = stack[depth - 1], 0
            for slot in range(3):
                operand = tape.operand(node, slot)
                if not seen[operand] and tape.op(operand) > OBJECT:
                    waits = chosen == links[node] if links[node] else tape.op(chosen) == MULTIPLY
                    chosen = operand if chosen == 0 or waits else chosen
            if chosen:
                stack[depth], seen[chosen], depth = chosen, 1, depth + 1
            else:
                order[count], count, depth = node, count + 1, depth - 1
    return count


cdef int join(Tape tape, int node, int previous, Registers registers, instruction_t *out) except -1:
    """Make the last instruction do this one as well, if it is a product that nothing else reads."""
    cdef int op = tape.op(node), a = tape.operand(node, 0), b = tape.operand(node, 1)
    if out.op != TIMES or registers.uses[previous] != 1:
        return 0
    if op not in (ADD, SUBTRACT, MULTIPLY) or (a != previous and b != previous):
        return 0
    out.op = PLUS_PRODUCT if op == ADD else MINUS_PRODUCT if b == previous else PRODUCT_MINUS
    if op == MULTIPLY:
        out.op = TIMES_PRODUCT
    registers.read(previous)
    out.c = registers.read(a + b - previous)
    out.out = registers.take(node)
    return 1


@cython.final
cdef class Machine:
    """Runs one program at a time. Many machines may share a program."""

    cpdef load(self, Program program, p):
        """Take a program, or none, and its parameters."""
        cdef Program before = self.program
        self.program = None
        if program is None:
            return
        p = as_reals(p)
        if length_of(p, 0) != program.parameter_count:
            raise ValueError(f"expected {program.parameter_count} parameters, got {len(p)}")
        if program.register_count > self.room:
            self.room, self.memory = 0, Memory()
            self.registers = self.memory.doubles(program.register_count * BLOCK)
            self.room = program.register_count
        cdef double *fixed = self.registers + program.input_count * BLOCK
        spread(program.parameter_count, data_of(p), NULL, 0, fixed)
        if program is not before:
            spread(program.constant_count, program.constants, NULL, 0,
                   fixed + program.parameter_count * BLOCK)
        self.execute(program, 0, program.hoisted, 1)
        self.program = program

    cdef int execute(self, Program program, index_t first, index_t last, int used) except -1:
        cdef const instruction_t *end = program.code + last
        cdef const instruction_t *at = interpret(program.code + first, end, self.registers, used)
        while at != end:
            self.call(program.routines[at.c], self.registers + at.b, used)
            at = interpret(at + 1, end, self.registers, used)
        return 0

    cdef int call(self, tuple call, const double *live, int used) except -1:
        cdef double *registers = self.registers
        cdef Reader reader
        cdef int lane, offset, other
        routine, inputs, readers = call
        for lane in range(used):
            result = None
            if live[lane]:
                result = result_of(routine, [registers[offset + lane] for offset in inputs])
            for reader, offset in readers:
                registers[offset + lane] = reader.read(result) if live[lane] else 0
                for other in range(used, BLOCK):
                    registers[offset + other] = registers[offset]
        return 0

    cdef int run(self, double t, const double *y) except -1:
        cdef Program program = self.program
        spread(1, &t, NULL, 0, self.registers)
        spread(program.input_count - 1, y, NULL, 0, self.registers + BLOCK)
        return self.execute(program, program.hoisted, program.size, 1)

    cdef int run_block(self, const double *times, const double *y, const double *data, int width,
                       int used) except -1:
        """Run at y plus each of the first stages of `data`."""
        cdef Program program = self.program
        memcpy(self.registers, times, BLOCK * sizeof(double))
        spread(program.input_count - 1, y, data, width, self.registers + BLOCK)
        return self.execute(program, program.hoisted, program.size, used)

    cdef bint read(self, index_t count, double *out) noexcept:
        """Copy the first outputs of `run`, and tell whether they are finite."""
        cdef const int *offsets = self.program.outputs
        cdef double poison = 0
        cdef index_t c
        for c in range(count):
            out[c] = self.registers[offsets[c]]
            poison += out[c] - out[c]
        return poison == 0

    cdef double *output(self, index_t index) noexcept:
        return self.registers + self.program.outputs[index]

    def __call__(self, double t, y):
        """Return the outputs."""
        y = as_reals(y)
        if self.program is None or y.shape != (self.program.input_count - 1,):
            raise ValueError("the machine has no program for these inputs")
        result = new_array(self.program.output_count, -1, False)
        self.run(t, data_of(y))
        self.read(self.program.output_count, data_of(result))
        return result
