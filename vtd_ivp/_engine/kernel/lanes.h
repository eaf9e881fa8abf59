/* Vectors of doubles, for the inner loops of the kernel.
 *
 * A stage array keeps all stages of one component side by side, padded with zeros to whole
 * blocks of BLOCK doubles, so that every loop works on whole vectors. The shifted systems use the
 * same blocks for LANES complex numbers: real parts first, then imaginary.
 */
#ifndef VTD_LANES_H
#define VTD_LANES_H

#include <math.h>
#include <stddef.h>

#define BLOCK 8
#define LANES 4
#define WIDEST 16 /* room for the data of the highest degree */
#define EACH(i, count) for (int i = 0; i < (count); i++)
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define MIN(a, b) ((a) < (b) ? (a) : (b))

/* A second version for processors with wide registers, picked when the module loads. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("fma", "default"), unused))
#else
#define WIDE
#endif

#ifdef __GNUC__
#define INLINED static inline __attribute__((always_inline))
#else
#define INLINED static inline
#endif

typedef ptrdiff_t index_t;

/* The places of a matrix's entries, row by row. A dense one has the columns of one row only. */
typedef struct {
    index_t n, size;
    int dense;
    const index_t *starts, *columns;
} pattern_t;

#define ROW_COLUMNS(p, row) ((p)->columns + ((p)->dense ? 0 : (p)->starts[row]))

#if defined(__GNUC__) && !defined(VTD_PLAIN_LANES)
typedef double lanes __attribute__((vector_size(LANES * 8), aligned(8), may_alias));
#define all(x) ((lanes){x, x, x, x})
#define LANE(a, l) ((a)[l])
#define plus(a, b) ((a) + (b))
#define minus(a, b) ((a) - (b))
#define times(a, b) ((a) * (b))
#define over(a, b) ((a) / (b))
typedef long long lane_bits __attribute__((vector_size(LANES * 8), aligned(8)));
#define NO_SIGN 0x7FFFFFFFFFFFFFFF
#define magnitude(a) ((lanes)((lane_bits)(a) & (lane_bits){NO_SIGN, NO_SIGN, NO_SIGN, NO_SIGN}))
#else
typedef struct {
    double at[LANES];
} lanes;

#define LANE(a, l) ((a).at[l])
#define LANEWISE(name, operator) \
    static inline lanes name(lanes a, lanes b) \
    { \
        EACH(l, LANES) a.at[l] = a.at[l] operator b.at[l]; \
        return a; \
    }
LANEWISE(plus, +)
LANEWISE(minus, -)
LANEWISE(times, *)
LANEWISE(over, /)

static inline lanes all(double x)
{
    lanes result = {{x, x, x, x}};
    return result;
}

static inline lanes magnitude(lanes a)
{
    EACH(l, LANES) a.at[l] = fabs(a.at[l]);
    return a;
}
#endif

/* The largest entry of two vectors without NaN. Compilers do not find the vector form. */
#if defined(__SSE2__) && defined(__GNUC__) && !defined(VTD_PLAIN_LANES)
#include <emmintrin.h>
#define HALF(a, h) ((__m128d){(a)[2 * (h)], (a)[2 * (h) + 1]})
#define GREATEST(result, a, b) do { \
        __m128d both = _mm_max_pd(_mm_max_pd(HALF(a, 0), HALF(a, 1)), \
                                  _mm_max_pd(HALF(b, 0), HALF(b, 1))); \
        (result) = MAX(both[0], both[1]); \
    } while (0)
#else
#define GREATEST(result, a, b) do { \
        (result) = 0; \
        EACH(l, LANES) (result) = MAX(MAX(LANE(a, l), LANE(b, l)), (result)); \
    } while (0)
#endif

#define plus_product(c, a, b) plus(c, times(a, b))
#define minus_product(c, a, b) minus(c, times(a, b))

/* The halves of a block. */
#define LOW(block) (((lanes *)(block))[0])
#define HIGH(block) (((lanes *)(block))[1])

/* target -= a * x, complex in each lane. */
#define SUBTRACT_PRODUCT(target, a, x_re, x_im) do { \
        lanes a_re = LOW(a), a_im = HIGH(a); \
        LOW(target) = plus_product(minus_product(LOW(target), a_re, x_re), a_im, x_im); \
        HIGH(target) = minus_product(minus_product(HIGH(target), a_re, x_im), a_im, x_re); \
    } while (0)

/* target *= a, complex in each lane. */
#define SCALE(target, a) do { \
        lanes t_re = LOW(target), t_im = HIGH(target), a_re = LOW(a), a_im = HIGH(a); \
        LOW(target) = minus_product(times(t_re, a_re), t_im, a_im); \
        HIGH(target) = plus_product(times(t_re, a_im), t_im, a_re); \
    } while (0)

/* target = 1 / target, complex in each lane; scaled first, so that the squares stay in range. */
#define INVERT(target) do { \
        lanes unit; \
        EACH(l, LANES) LANE(unit, l) = fabs((target)[l]) + fabs((target)[LANES + l]); \
        unit = over(all(1.0), unit); \
        lanes t_re = times(LOW(target), unit), t_im = times(HIGH(target), unit); \
        unit = over(unit, plus_product(times(t_re, t_re), t_im, t_im)); \
        LOW(target) = times(t_re, unit); \
        HIGH(target) = minus_product(all(0.0), t_im, unit); \
    } while (0)

#endif
