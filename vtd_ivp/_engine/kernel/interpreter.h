/* Runs a tape's operations on registers of BLOCK doubles, one for each stage.
 *
 * No product is fused with a sum, so that a result is rounded just as Python rounds it.
 */
#ifndef VTD_INTERPRETER_H
#define VTD_INTERPRETER_H

#include "lanes.h"

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define UNFUSED __attribute__((target_clones("avx2", "default"), unused))
#else
#define UNFUSED
#endif

/* `_trace/tape/operations.py` says what they do. A product may be joined to the sum or product
 * that takes it, with c as the other operand. SUM adds c terms to a, in their order; each is the
 * offset of a register, plus one if it is subtracted. Calls are told apart by their signatures. */
#define OPERATIONS(X) \
    X(ADD) X(SUBTRACT) X(MULTIPLY) X(DIVIDE) X(NEGATE) X(PRODUCT) X(SELECT) X(BELOW) X(LOOKUP) \
    X(REMAINDER) X(ABS) X(MAX) X(MIN) X(LESS) X(AT_MOST) X(EQUAL) X(FLOOR) X(ROUND) X(QUOTIENT) \
    X(SEARCH) X(PLUS_PRODUCT) X(MINUS_PRODUCT) X(PRODUCT_MINUS) X(TIMES_PRODUCT) X(SUM) \
    X(SQRT) X(LIBM_1) X(LIBM_2) X(SPECIAL_1) X(SPECIAL_2) X(MATRIX) X(PYTHON)
#define AS_CODE(name) OP_##name,
#define AS_TEXT(name) #name " "
enum { OPERATIONS(AS_CODE) };
#define OPERATION_NAMES OPERATIONS(AS_TEXT)

typedef struct {
    int op, out, a, b, c; /* offsets into the registers; with a table, c is its length */
    const void *object;   /* a table, a function or terms */
} instruction_t;

/* The results of a product stand side by side, from the instruction's `out` on. */
typedef struct {
    int rows, columns;
    const int *inputs; /* offsets into the registers */
    const double *entries;
} matrix_t;

typedef double (*libm_1)(double);
typedef double (*libm_2)(double, double);
typedef double (*special_1)(double, int);
typedef double (*special_2)(double, double, int);

/* Python's divmod. */
static inline double divide_whole(double a, double b, int remainder)
{
    double rest = fmod(a, b), whole = (a - rest) / b;
    if (rest != 0 && (b < 0) != (rest < 0))
        rest += b, whole -= 1;
    return remainder ? rest : floor(whole + 0.5);
}

static inline double search(const double *table, int length, double x)
{
    int low = 0;
    while (length > 0) {
        int half = length / 2;
        if (x < table[low + half])
            length = half;
        else
            low += half + 1, length -= half + 1;
    }
    return low;
}

static inline double look_up(const double *table, int length, double index)
{
    if (!(index >= -length && index < length))
        return NAN;
    return table[(int)index + ((int)index < 0 ? length : 0)];
}

WIDE static void multiply_matrix(const matrix_t *m, const double *registers, double *out)
{
    /* Four rows at a time share the loads of the inputs; the last row makes up the number. */
    for (int i = 0; i < m->rows; i += 4) {
        const double *rows[4];
        lanes low[4], high[4];
        EACH(k, 4) {
            rows[k] = m->entries + (index_t)MIN(i + k, m->rows - 1) * m->columns;
            low[k] = high[k] = all(0.0);
        }
        EACH(j, m->columns) {
            const double *x = registers + m->inputs[j];
            EACH(k, 4) {
                low[k] = plus_product(low[k], all(rows[k][j]), LOW(x));
                high[k] = plus_product(high[k], all(rows[k][j]), HIGH(x));
            }
        }
        EACH(k, MIN(4, m->rows - i))
            LOW(out + (i + k) * BLOCK) = low[k], HIGH(out + (i + k) * BLOCK) = high[k];
    }
}

#define VECTORS(operation) { \
        lanes low = operation(LOW(a), LOW(b)), high = operation(HIGH(a), HIGH(b)); \
        LOW(out) = low, HIGH(out) = high; \
    } break
#define JOINED(expression) { \
        lanes product = times(LOW(a), LOW(b)), c = LOW(registers + i->c), low = (expression); \
        product = times(HIGH(a), HIGH(b)), c = HIGH(registers + i->c); \
        HIGH(out) = (expression), LOW(out) = low; \
    } break
/* A choice among x, y, z, one and zero, by masks: compilers make branches of the scalar form. */
#if defined(__GNUC__) && !defined(VTD_PLAIN_LANES)
#define CHOOSE(test, yes, no) \
    for (int l = 0; l < BLOCK; l += LANES) { \
        lanes x = LOW(a + l), y = LOW(b + l), z = LOW(registers + i->c + l); \
        lanes zero = all(0.0), one = all(1.0); \
        lane_bits mask = (lane_bits)(test); \
        LOW(out + l) = (lanes)((mask & (lane_bits)(yes)) | (~mask & (lane_bits)(no))); \
        (void)y, (void)z, (void)zero, (void)one; \
    } break
#else
#define CHOOSE(test, yes, no) \
    EACH(l, BLOCK) { \
        double x = a[l], y = b[l], z = registers[i->c + l], zero = 0, one = 1; \
        out[l] = (test) ? (yes) : (no); \
        (void)y, (void)z, (void)zero, (void)one; \
    } break
#endif
#define USED_LANES(expression) { \
        EACH(l, used) out[l] = (expression); \
        for (int l = used; l < BLOCK; l++) \
            out[l] = out[0]; \
    } break

/* Costly operations are carried out in the first `used` lanes only. Return the end, or the
 * first instruction that is left to Python. */
UNFUSED static const instruction_t *interpret(const instruction_t *i, const instruction_t *end,
                                              double *registers, int used)
{
    for (; i < end; i++) {
        const double *a = registers + i->a, *b = registers + i->b;
        double *out = registers + i->out;
        switch (i->op) {
        case OP_PLUS_PRODUCT: JOINED(plus(c, product));
        case OP_MINUS_PRODUCT: JOINED(minus(c, product));
        case OP_PRODUCT_MINUS: JOINED(minus(product, c));
        case OP_TIMES_PRODUCT: JOINED(times(product, c));
        case OP_SUM: {
            static const double signs[2] = {1, -1};
            const int *terms = (const int *)i->object;
            lanes low = LOW(a), high = HIGH(a);
            EACH(t, i->c) {
                const double *term = registers + (terms[t] & ~1);
                low = plus_product(low, all(signs[terms[t] & 1]), LOW(term));
                high = plus_product(high, all(signs[terms[t] & 1]), HIGH(term));
            }
            LOW(out) = low, HIGH(out) = high;
        } break;
        case OP_MULTIPLY: VECTORS(times);
        case OP_ADD: VECTORS(plus);
        case OP_SUBTRACT: VECTORS(minus);
        case OP_DIVIDE: VECTORS(over);
        case OP_NEGATE: CHOOSE(one == one, -x, x);
        case OP_PRODUCT: CHOOSE((x == zero) | (y == zero), zero, x * y);
        case OP_SELECT: CHOOSE(x != zero, y, z);
        case OP_ABS: CHOOSE(x <= zero, zero - x, x);
        case OP_MAX: CHOOSE((x != x) | (x > y), x, y);
        case OP_MIN: CHOOSE((x != x) | (x < y), x, y);
        case OP_BELOW:
        case OP_LESS: CHOOSE(x < y, one, zero);
        case OP_AT_MOST: CHOOSE(x <= y, one, zero);
        case OP_EQUAL: CHOOSE(x == y, one, zero);
        case OP_FLOOR: USED_LANES(floor(a[l]));
        case OP_ROUND: USED_LANES(nearbyint(a[l]));
        case OP_SQRT: USED_LANES(a[l] >= 0 ? sqrt(a[l]) : NAN);
        case OP_QUOTIENT: USED_LANES(divide_whole(a[l], b[l], 0));
        case OP_REMAINDER: USED_LANES(divide_whole(a[l], b[l], 1));
        case OP_SEARCH: USED_LANES(search((const double *)i->object, i->c, a[l]));
        case OP_LOOKUP: USED_LANES(look_up((const double *)i->object, i->c, a[l]));
        case OP_LIBM_1: USED_LANES(((libm_1)i->object)(a[l]));
        case OP_LIBM_2: USED_LANES(((libm_2)i->object)(a[l], b[l]));
        case OP_SPECIAL_1: USED_LANES(((special_1)i->object)(a[l], 0));
        case OP_SPECIAL_2: USED_LANES(((special_2)i->object)(a[l], b[l], 0));
        case OP_MATRIX: multiply_matrix((const matrix_t *)i->object, registers, out); break;
        case OP_PYTHON: return i;
        }
    }
    return end;
}

/* Fill n registers with y[c], plus a block of each row of `data` if that is given. */
UNFUSED static void spread(index_t n, const double *y, const double *data, int width, double *out)
{
    for (index_t c = 0; c < n; c++, out += BLOCK) {
        lanes low = all(y[c]), high = low;
        if (data)
            low = plus(low, LOW(data + c * width)), high = plus(high, HIGH(data + c * width));
        LOW(out) = low, HIGH(out) = high;
    }
}

/* Copy the used lanes of n registers into a block of each row of `out`, and zero the rest.
 * Return one bit for each lane in which one of them is not finite. */
UNFUSED static int collect(index_t n, const double *registers, const int *offsets, int used,
                           double *out, int width)
{
    static const double ones[2 * BLOCK] = {1, 1, 1, 1, 1, 1, 1, 1};
    const double *kept = ones + BLOCK - used;
    lanes low_poison = all(0.0), high_poison = low_poison;
    double poison[BLOCK];
    int bad = 0;
    for (index_t c = 0; c < n; c++) {
        lanes low = times(LOW(registers + offsets[c]), LOW(kept));
        lanes high = times(HIGH(registers + offsets[c]), HIGH(kept));
        low_poison = plus(low_poison, minus(low, low));
        high_poison = plus(high_poison, minus(high, high));
        LOW(out + c * width) = low, HIGH(out + c * width) = high;
    }
    LOW(poison) = low_poison, HIGH(poison) = high_poison, low_poison = plus(low_poison, high_poison);
    if (LANE(low_poison, 0) + LANE(low_poison, 1) + LANE(low_poison, 2) + LANE(low_poison, 3) == 0)
        return 0;
    for (index_t c = 0; c < n; c++)
        for (int l = used; l < BLOCK; l++)
            out[c * width + l] = 0;
    EACH(l, used) bad |= (poison[l] != 0) << l;
    return bad;
}

#undef VECTORS
#undef JOINED
#undef CHOOSE
#undef USED_LANES
#endif
