/* Inner loops of the kernel.
 *
 * A stage array keeps all stages of one component side by side, padded to whole blocks of
 * BLOCK doubles, so that every loop below works on whole vectors. The shifted
 * systems use the same blocks for LANES complex numbers: real parts first, then imaginary.
 */
#include <math.h>
#include <stddef.h>

#define BLOCK 8
#define LANES 4
/* The diagonal stays the pivot down to this share of the largest: exchanges widen the band. */
#define PIVOT_THRESHOLD 0.1
#define EACH(i, count) for (int i = 0; i < (count); i++)

/* A second version for processors with wide registers, picked when the module loads. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("fma", "default")))
#else
#define WIDE
#endif

typedef ptrdiff_t index_t;

/* LANES doubles, with plus_product(c, a, b) = c + a b and minus_product(c, a, b) = c - a b. */
#if defined(__GNUC__)
typedef double lanes __attribute__((vector_size(LANES * 8), aligned(8), may_alias));
#define all(x) ((lanes){x, x, x, x})
#define plus_product(c, a, b) ((c) + (a) * (b))
#define minus_product(c, a, b) ((c) - (a) * (b))
#else
typedef struct {
    double at[LANES];
} lanes;

static inline lanes all(double x)
{
    lanes result = {{x, x, x, x}};
    return result;
}

static inline lanes plus_product(lanes c, lanes a, lanes b)
{
    EACH(l, LANES) c.at[l] += a.at[l] * b.at[l];
    return c;
}

static inline lanes minus_product(lanes c, lanes a, lanes b)
{
    EACH(l, LANES) c.at[l] -= a.at[l] * b.at[l];
    return c;
}
#endif

/* The halves of a block. */
#define LOW(block) (((lanes *)(block))[0])
#define HIGH(block) (((lanes *)(block))[1])

/* out[to[c]] = in[from[c]] @ matrix, of which `rows` rows count; NULL means no permutation. */
WIDE static void mix(index_t n, int rows, const double *matrix, const double *in, int in_width,
                     const index_t *from, double *out, int width, const index_t *to)
{
    /* Two components at a time share the loads of the matrix; an odd last one is done twice. */
    for (index_t c = 0; c < n; c += 2) {
        index_t d = c + 1 < n ? c + 1 : c;
        const double *x = in + (from ? from[c] : c) * in_width;
        const double *y = in + (from ? from[d] : d) * in_width;
        double *x_out = out + (to ? to[c] : c) * width, *y_out = out + (to ? to[d] : d) * width;
        for (int b = 0; b < width; b += BLOCK) {
            lanes x_low = all(0.0), x_high = x_low, y_low = x_low, y_high = x_low;
            EACH(i, rows) {
                const double *row = matrix + i * width + b;
                x_low = plus_product(x_low, all(x[i]), LOW(row));
                x_high = plus_product(x_high, all(x[i]), HIGH(row));
                y_low = plus_product(y_low, all(y[i]), LOW(row));
                y_high = plus_product(y_high, all(y[i]), HIGH(row));
            }
            LOW(x_out + b) = x_low, HIGH(x_out + b) = x_high;
            LOW(y_out + b) = y_low, HIGH(y_out + b) = y_high;
        }
    }
}

/* out = A in for a CSR matrix with one value per entry, or with one per entry and stage. */
WIDE static void multiply(index_t n, const index_t *starts, const index_t *columns,
                          const double *values, int per_stage, const double *in, double *out,
                          int width)
{
    for (index_t c = 0; c < n; c++)
        for (int b = 0; b < width; b += BLOCK) {
            lanes low = all(0.0), high = low;
            for (index_t e = starts[c]; e < starts[c + 1]; e++) {
                const double *x = in + columns[e] * width + b;
                const double *a = values + (per_stage ? e * width + b : e);
                low = plus_product(low, per_stage ? LOW(a) : all(*a), LOW(x));
                high = plus_product(high, per_stage ? HIGH(a) : all(*a), HIGH(x));
            }
            LOW(out + c * width + b) = low, HIGH(out + c * width + b) = high;
        }
}

/* The largest weighted magnitude of a - b (or of a) among the stages of one component. */
static inline double largest(const double *a, const double *b, const double *weights, int stages)
{
    double best = 0;
    EACH(i, stages) {
        double size = fabs(b ? a[i] - b[i] : a[i]) * weights[i];
        best = size > best ? size : best;
    }
    return best;
}

/* target -= a * x, complex in each lane. */
#define SUBTRACT_PRODUCT(target, a, x_re, x_im) do { \
        lanes a_re = LOW(a), a_im = HIGH(a); \
        LOW(target) = plus_product(minus_product(LOW(target), a_re, x_re), a_im, x_im); \
        HIGH(target) = minus_product(minus_product(HIGH(target), a_re, x_im), a_im, x_re); \
    } while (0)

/* target *= a, complex in each lane. */
#define SCALE(target, a) do { \
        lanes t_re = LOW(target), t_im = HIGH(target), a_re = LOW(a), a_im = HIGH(a); \
        LOW(target) = minus_product(plus_product(all(0.0), t_re, a_re), t_im, a_im); \
        HIGH(target) = plus_product(plus_product(all(0.0), t_re, a_im), t_im, a_re); \
    } while (0)

static inline void exchange(double *a, double *b, int lane)
{
    for (int l = lane; l < BLOCK; l += LANES) {
        double kept = a[l];
        a[l] = b[l];
        b[l] = kept;
    }
}

/* Entry (i, j) of a dense or banded matrix. */
#define AT(i, j) (a + ((j) * stride + (i)) * BLOCK)

/* LU with partial pivoting of LANES matrices at once, each with its own pivots. At these sizes
 * LAPACK spends its time on calls and not on arithmetic. The diagonal is stored inverted.
 * Returns the number of superdiagonals of U, or -1 if a matrix is singular. */
WIDE static int factor_lanes(index_t n, index_t lower, index_t upper, index_t stride, double *a,
                             int *pivots)
{
    index_t last = 0, reach = 0;
    for (index_t j = 0; j < n; j++) {
        index_t below = lower < n - 1 - j ? lower : n - 1 - j;
        double *column = AT(j, j);
        EACH(l, LANES) {
            int pivot = 0;
            double best = 0;
            EACH(i, below + 1) {
                double size = fabs(column[i * BLOCK + l]) + fabs(column[i * BLOCK + LANES + l]);
                if (size > best) {
                    best = size;
                    pivot = i;
                }
            }
            if (!(best > 0))
                return -1;
            if (fabs(column[l]) + fabs(column[LANES + l]) >= PIVOT_THRESHOLD * best)
                pivot = 0;
            pivots[j * LANES + l] = pivot;
            if (j + pivot + upper > last)
                last = j + pivot + upper < n ? j + pivot + upper : n - 1;
            if (pivot)
                for (index_t c = j; c <= last; c++)
                    exchange(AT(j, c), AT(j + pivot, c), l);
        }
        EACH(l, LANES) {
            /* Scaled first, so that the squares stay in range. */
            double unit = 1 / (fabs(column[l]) + fabs(column[LANES + l]));
            double re = column[l] * unit, im = column[LANES + l] * unit;
            double factor = unit / (re * re + im * im);
            column[l] = re * factor;
            column[LANES + l] = -im * factor;
        }
        for (index_t i = 1; i <= below; i++)
            SCALE(column + i * BLOCK, column);
        for (index_t c = j + 1; c <= last; c++) {
            lanes re = LOW(AT(j, c)), im = HIGH(AT(j, c));
            for (index_t i = 1; i <= below; i++)
                SUBTRACT_PRODUCT(AT(j + i, c), column + i * BLOCK, re, im);
        }
        if (last - j > reach)
            reach = last - j;
    }
    return (int)reach;
}

WIDE static void solve_lanes(index_t n, index_t lower, index_t reach, index_t stride,
                             const double *a, const int *pivots, double *x, int width)
{
    for (index_t j = 0; j < n; j++) {
        index_t below = lower < n - 1 - j ? lower : n - 1 - j;
        const int *pivot = pivots + j * LANES;
        if (pivot[0] | pivot[1] | pivot[2] | pivot[3])
            EACH(l, LANES)
                exchange(x + j * width, x + (j + pivot[l]) * width, l);
        lanes re = LOW(x + j * width), im = HIGH(x + j * width);
        for (index_t i = j + 1; i <= j + below; i++)
            SUBTRACT_PRODUCT(x + i * width, AT(i, j), re, im);
    }
    for (index_t j = n - 1; j >= 0; j--) {
        SCALE(x + j * width, AT(j, j));
        lanes re = LOW(x + j * width), im = HIGH(x + j * width);
        for (index_t i = j - 1; i >= 0 && i >= j - reach; i--)
            SUBTRACT_PRODUCT(x + i * width, AT(i, j), re, im);
    }
}
