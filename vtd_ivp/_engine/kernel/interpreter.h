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

/* `_trace/tape/operations.py` says what they do. A product may be joined to the sum that takes it,
 * with c as the other term. Calls are told apart by their signatures. */
#define OPERATIONS(X) \
    X(ADD) X(SUBTRACT) X(MULTIPLY) X(DIVIDE) X(NEGATE) X(PRODUCT) X(SELECT) X(LARGER) X(LOOKUP) \
    X(REMAINDER) X(ABS) X(MAX) X(MIN) X(LESS) X(AT_MOST) X(EQUAL) X(FLOOR) X(ROUND) X(QUOTIENT) \
    X(SEARCH) X(PLUS_PRODUCT) X(MINUS_PRODUCT) X(PRODUCT_MINUS) \
    X(SQRT) X(LIBM_1) X(LIBM_2) X(SPECIAL_1) X(SPECIAL_2)
#define AS_CODE(name) OP_##name,
#define AS_TEXT(name) #name " "
enum { OPERATIONS(AS_CODE) };
#define OPERATION_NAMES OPERATIONS(AS_TEXT)

typedef struct {
    int op, out, a, b, c; /* offsets into the registers; with a table, c is its length */
    const void *object;   /* a table or a function */
} instruction_t;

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

#define VECTORS(operation) { \
        lanes low = operation(LOW(a), LOW(b)), high = operation(HIGH(a), HIGH(b)); \
        LOW(out) = low, HIGH(out) = high; \
    } break
#define JOINED(expression) { \
        lanes product = times(LOW(a), LOW(b)), c = LOW(registers + i->c), low = (expression); \
        product = times(HIGH(a), HIGH(b)), c = HIGH(registers + i->c); \
        HIGH(out) = (expression), LOW(out) = low; \
    } break
/* Through copies, since `out` may be an operand and the compiler would not use vectors. */
#define ALL_LANES(expression) { \
        double result[BLOCK]; \
        EACH(l, BLOCK) { \
            double x = a[l], y = b[l]; \
            result[l] = (expression); \
            (void)y; \
        } \
        EACH(l, BLOCK) out[l] = result[l]; \
    } break
#define USED_LANES(expression) { \
        EACH(l, used) out[l] = (expression); \
        for (int l = used; l < BLOCK; l++) \
            out[l] = out[0]; \
    } break

/* Costly operations are carried out in the first `used` lanes only. */
UNFUSED static void interpret(const instruction_t *code, index_t count, double *registers, int used)
{
    for (const instruction_t *i = code; i < code + count; i++) {
        const double *a = registers + i->a, *b = registers + i->b;
        double *out = registers + i->out;
        switch (i->op) {
        case OP_PLUS_PRODUCT: JOINED(plus(c, product));
        case OP_MINUS_PRODUCT: JOINED(minus(c, product));
        case OP_PRODUCT_MINUS: JOINED(minus(product, c));
        case OP_MULTIPLY: VECTORS(times);
        case OP_ADD: VECTORS(plus);
        case OP_SUBTRACT: VECTORS(minus);
        case OP_DIVIDE: VECTORS(over);
        case OP_NEGATE: ALL_LANES(-x);
        case OP_PRODUCT: ALL_LANES((x == 0 ? 0 : y) * (y == 0 ? 0 : x));
        case OP_SELECT: {
            double c[BLOCK];
            EACH(l, BLOCK) c[l] = registers[i->c + l];
            ALL_LANES(x != 0 ? y : c[l]);
        }
        case OP_LARGER: ALL_LANES(fabs(x) > fabs(y) ? 1.0 : 0.0);
        case OP_ABS: ALL_LANES(fabs(x));
        case OP_MAX: ALL_LANES((x != x) | (x > y) ? x : y);
        case OP_MIN: ALL_LANES((x != x) | (x < y) ? x : y);
        case OP_LESS: ALL_LANES(x < y ? 1.0 : 0.0);
        case OP_AT_MOST: ALL_LANES(x <= y ? 1.0 : 0.0);
        case OP_EQUAL: ALL_LANES(x == y ? 1.0 : 0.0);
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
        }
    }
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
#undef ALL_LANES
#undef USED_LANES
#endif
