"""Tapes as instructions, and the registers that they run on."""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc cimport math
from libc.string cimport memcpy

from .._tape.tape cimport Tape
from .arrays cimport as_reals, data_of, length_of, new_array
from .lanes cimport BLOCK

from .._tape import operations

cdef dict CODES = {name: code for code, name in enumerate(OPERATION_NAMES.decode().split())}
cdef list TRANSLATED = [CODES.get(name, -1) for name in operations.NAMES]
cdef int CONSTANT = operations.CONSTANT, OBJECT = operations.OBJECT, CALL = operations.CALL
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
    KEPT = 0x7FFFFFFF  # as the last use of a node whose register is never freed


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

    The registers hold the inputs, the parameters and the constants, in this order. Each further
    one is used again once its value has been read for the last time.
    """

    def __init__(self, Tape tape, list inputs, list outputs):
        cdef Memory scratch = Memory()
        cdef int size = tape.size(), node, slot, operand, count = 0, free_count = 0
        cdef int *last_use = <int *>scratch.doubles(size // 2 + 1)
        cdef int *place = <int *>scratch.doubles(size // 2 + 1)
        cdef int *free = <int *>scratch.doubles(size // 2 + 1)
        cdef int operands[3]
        cdef index_t early = 0, late
        cdef instruction_t *instruction
        for node in outputs:
            last_use[node] = KEPT
        for node in range(size - 1, -1, -1):
            if last_use[node] and tape.op(node) > OBJECT:
                self.size += 1
                self.hoisted += not tape.flags(node) & VARYING
                for slot in range(3):
                    operand = tape.operand(node, slot)
                    last_use[operand] = last_use[operand] or node
            elif last_use[node] and tape.op(node) == CONSTANT:
                self.constant_count += 1
        self.memory, self.tables, late = Memory(), [], self.hoisted
        self.code = <instruction_t *>self.memory.doubles(self.size * sizeof(instruction_t) // 8 + 1)
        self.constants = self.memory.doubles(self.constant_count)
        self.input_count, self.parameter_count = len(inputs), tape.m
        for node in [*inputs, *range(Y + tape.n, Y + tape.n + tape.m)]:
            place[node], last_use[node], count = count, KEPT, count + 1
        for node in range(size):
            if last_use[node] and tape.op(node) == CONSTANT:
                self.constants[count - self.input_count - tape.m] = tape.values[node]
                place[node], last_use[node], count = count, KEPT, count + 1
        for node in range(size):
            if not last_use[node] or tape.op(node) <= OBJECT:
                continue
            for slot in range(3):
                operands[slot] = operand = tape.operand(node, slot)
                if last_use[operand] == node and tape.op(operand) != OBJECT:
                    free[free_count], free_count, last_use[operand] = place[operand], free_count + 1, KEPT
            if tape.flags(node) & VARYING:
                instruction, late = self.code + late, late + 1
            else:
                instruction, early, last_use[node] = self.code + early, early + 1, KEPT
            if free_count and tape.flags(node) & VARYING:
                free_count -= 1
                place[node] = free[free_count]
            else:
                place[node], count = count, count + 1
            instruction.op, instruction.out = TRANSLATED[tape.op(node)], place[node] * BLOCK
            instruction.a, instruction.b = place[operands[0]] * BLOCK, place[operands[1]] * BLOCK
            instruction.c = place[operands[2]] * BLOCK
            if tape.op(node) == CALL:
                bind(instruction, tape.values[operands[2]])
            elif tape.op(operands[2]) == OBJECT:
                table = tape.values[operands[2]]
                self.tables.append(table)
                instruction.object, instruction.c = data_of(table), len(table)
        self.register_count, self.output_count = count, len(outputs)
        self.outputs = <int *>self.memory.doubles(self.output_count // 2 + 1)
        for late in range(self.output_count):
            self.outputs[late] = place[<int>outputs[late]] * BLOCK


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
        interpret(program.code, program.hoisted, self.registers, 1)
        self.program = program

    cdef void run(self, double t, const double *y) noexcept:
        cdef Program program = self.program
        spread(1, &t, NULL, 0, self.registers)
        spread(program.input_count - 1, y, NULL, 0, self.registers + BLOCK)
        interpret(program.code + program.hoisted, program.size - program.hoisted, self.registers, 1)

    cdef void run_block(self, const double *times, const double *y, const double *data, int width,
                        int used) noexcept:
        """Run at y plus each of the first stages of `data`."""
        cdef Program program = self.program
        memcpy(self.registers, times, BLOCK * sizeof(double))
        spread(program.input_count - 1, y, data, width, self.registers + BLOCK)
        interpret(program.code + program.hoisted, program.size - program.hoisted, self.registers,
                  used)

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
