/* Inner loops of the kernel.
 *
 * A stage array keeps all stages of one component side by side, padded to whole blocks of
 * BLOCK doubles, so that every loop below has a fixed length and vectorises. The shifted
 * systems use the same blocks for LANES complex numbers: real parts first, then imaginary.
 */
#include <math.h>
#include <stddef.h>
#include <string.h>

#define BLOCK 8
#define LANES 4
#define EACH(i, count) for (int i = 0; i < (count); i++)

/* AVX2 without FMA rounds exactly like the baseline. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif

typedef ptrdiff_t index_t;

/* Keeps GCC from unrolling a short loop before it has seen that the loop vectorises. */
#if defined(__GNUC__) && !defined(__clang__)
#define VECTOR _Pragma("GCC unroll 1")
#else
#define VECTOR
#endif

/* out[to[c]] = in[from[c]] @ matrix, of which `rows` rows count; NULL means no permutation. */
WIDE static void mix(index_t n, int rows, const double *matrix, const double *in, int in_width,
                     const index_t *from, double *out, int width, const index_t *to)
{
    for (index_t c = 0; c < n; c++) {
        const double *source = in + (from ? from[c] : c) * in_width;
        double *target = out + (to ? to[c] : c) * width;
        for (int b = 0; b < width; b += BLOCK) {
            double low[LANES] = {0}, high[LANES] = {0};
            EACH(i, rows) {
                const double *row = matrix + i * width + b;
                VECTOR EACH(l, LANES) {
                    low[l] += source[i] * row[l];
                    high[l] += source[i] * row[LANES + l];
                }
            }
            memcpy(target + b, low, sizeof low);
            memcpy(target + b + LANES, high, sizeof high);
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
            double low[LANES] = {0}, high[LANES] = {0};
            for (index_t e = starts[c]; e < starts[c + 1]; e++) {
                const double *x = in + columns[e] * width + b;
                if (per_stage) {
                    const double *a = values + e * width + b;
                    VECTOR EACH(l, LANES) {
                        low[l] += a[l] * x[l];
                        high[l] += a[LANES + l] * x[LANES + l];
                    }
                } else {
                    VECTOR EACH(l, LANES) {
                        low[l] += values[e] * x[l];
                        high[l] += values[e] * x[LANES + l];
                    }
                }
            }
            memcpy(out + c * width + b, low, sizeof low);
            memcpy(out + c * width + b + LANES, high, sizeof high);
        }
}

/* The largest weighted magnitude of a - b (or of a) among the stages of one component. */
static inline double largest(const double *a, const double *b, const double *weights, int width)
{
    double best[LANES] = {0};
    for (int i = 0; i < width; i += LANES) {
        VECTOR EACH(l, LANES) {
            double size = fabs(b ? a[i + l] - b[i + l] : a[i + l]) * weights[i + l];
            best[l] = size > best[l] ? size : best[l];
        }
    }
    double low = best[0] > best[1] ? best[0] : best[1];
    double high = best[2] > best[3] ? best[2] : best[3];
    return low > high ? low : high;
}

/* target -= a * x in each lane. */
static inline void subtract_product(double *target, const double *a, const double *x)
{
    double re[LANES], im[LANES];
    VECTOR EACH(l, LANES) {
        re[l] = target[l] - (a[l] * x[l] - a[LANES + l] * x[LANES + l]);
        im[l] = target[LANES + l] - (a[l] * x[LANES + l] + a[LANES + l] * x[l]);
    }
    memcpy(target, re, sizeof re);
    memcpy(target + LANES, im, sizeof im);
}

/* target *= a in each lane. */
static inline void scale_by(double *target, const double *a)
{
    double re[LANES], im[LANES];
    VECTOR EACH(l, LANES) {
        re[l] = target[l] * a[l] - target[LANES + l] * a[LANES + l];
        im[l] = target[l] * a[LANES + l] + target[LANES + l] * a[l];
    }
    memcpy(target, re, sizeof re);
    memcpy(target + LANES, im, sizeof im);
}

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
            pivots[j * LANES + l] = pivot;
            if (j + pivot + upper > last)
                last = j + pivot + upper < n ? j + pivot + upper : n - 1;
            if (pivot)
                for (index_t c = j; c <= last; c++)
                    exchange(AT(j, c), AT(j + pivot, c), l);
        }
        VECTOR EACH(l, LANES) {
            /* Scaled first, so that the squares stay in range. */
            double unit = 1 / (fabs(column[l]) + fabs(column[LANES + l]));
            double re = column[l] * unit, im = column[LANES + l] * unit;
            double factor = unit / (re * re + im * im);
            column[l] = re * factor;
            column[LANES + l] = -im * factor;
        }
        for (index_t i = 1; i <= below; i++)
            scale_by(column + i * BLOCK, column);
        for (index_t c = j + 1; c <= last; c++) {
            double top[BLOCK];
            memcpy(top, AT(j, c), sizeof top);
            for (index_t i = 1; i <= below; i++)
                subtract_product(AT(j + i, c), column + i * BLOCK, top);
        }
        if (last - j > reach)
            reach = last - j;
    }
    return (int)reach;
}

WIDE static void solve_lanes(index_t n, index_t lower, index_t reach, index_t stride,
                             const double *a, const int *pivots, double *x, int width)
{
    double known[BLOCK];
    for (index_t j = 0; j < n; j++) {
        index_t below = lower < n - 1 - j ? lower : n - 1 - j;
        EACH(l, LANES)
            if (pivots[j * LANES + l])
                exchange(x + j * width, x + (j + pivots[j * LANES + l]) * width, l);
        memcpy(known, x + j * width, sizeof known);
        for (index_t i = j + 1; i <= j + below; i++)
            subtract_product(x + i * width, AT(i, j), known);
    }
    for (index_t j = n - 1; j >= 0; j--) {
        scale_by(x + j * width, AT(j, j));
        memcpy(known, x + j * width, sizeof known);
        for (index_t i = j - 1; i >= 0 && i >= j - reach; i--)
            subtract_product(x + i * width, AT(i, j), known);
    }
}
