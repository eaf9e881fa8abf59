/* Loops over stage arrays. */
#ifndef VTD_STAGES_H
#define VTD_STAGES_H

#include "lanes.h"

INLINED void mix_any(index_t n, int rows, const double *matrix, const double *in, int in_width,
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

/* out[to[c]] = in[from[c]] @ matrix, of which `rows` rows count; NULL means no permutation. */
WIDE static void mix(index_t n, int rows, const double *matrix, const double *in, int in_width,
                     const index_t *from, double *out, int width, const index_t *to)
{
    /* With a few equations the loops cost as much as the arithmetic, unless they are unrolled. */
#define UNROLLED(count) \
    case count: mix_any(n, count, matrix, in, BLOCK, NULL, out, BLOCK, NULL); break
    switch (width == BLOCK && in_width == BLOCK && !from && !to ? rows : 0) {
        UNROLLED(4); UNROLLED(5); UNROLLED(6); UNROLLED(7); UNROLLED(8);
    default: mix_any(n, rows, matrix, in, in_width, from, out, width, to);
    }
#undef UNROLLED
}

/* out = A in, for a matrix with one value per entry, or with one per entry and stage. */
WIDE static void multiply(const pattern_t *p, const double *values, int per_stage,
                          const double *in, double *out, int width)
{
    for (index_t c = 0; c < p->n; c++) {
        const index_t *columns = ROW_COLUMNS(p, c);
        index_t first = p->starts[c], count = p->starts[c + 1] - first;
        for (int b = 0; b < width; b += BLOCK) {
            lanes low = all(0.0), high = low;
            for (index_t e = 0; e < count; e++) {
                const double *x = in + columns[e] * width + b;
                const double *a = values + (per_stage ? (first + e) * width + b : first + e);
                low = plus_product(low, per_stage ? LOW(a) : all(*a), LOW(x));
                high = plus_product(high, per_stage ? HIGH(a) : all(*a), HIGH(x));
            }
            LOW(out + c * width + b) = low, HIGH(out + c * width + b) = high;
        }
    }
}

/* out = a x + b y over whole blocks; tells whether all of x is finite. */
WIDE static int combine(index_t count, double a, const double *x, double b, const double *y,
                        double *out)
{
    lanes poison = all(0.0), other = poison;
    for (index_t i = 0; i < count; i += BLOCK) {
        lanes low = LOW(x + i), high = HIGH(x + i);
        poison = plus(poison, minus(low, low));
        other = plus(other, minus(high, high));
        LOW(out + i) = plus_product(times(all(a), low), all(b), LOW(y + i));
        HIGH(out + i) = plus_product(times(all(a), high), all(b), HIGH(y + i));
    }
    poison = plus(poison, other);
    return LANE(poison, 0) + LANE(poison, 1) + LANE(poison, 2) + LANE(poison, 3) == 0;
}

/* out[c] = the largest weighted magnitude of a - b, or of a, among the stages of component c. */
WIDE static void largest(index_t n, const double *a, const double *b, const double *weights,
                         int width, double *out)
{
    for (int i = 0; i < width; i += BLOCK) {
        lanes low_weights = LOW(weights + i), high_weights = HIGH(weights + i);
        for (index_t c = 0; c < n; c++) {
            lanes low = LOW(a + c * width + i), high = HIGH(a + c * width + i);
            double size;
            if (b)
                low = minus(low, LOW(b + c * width + i)), high = minus(high, HIGH(b + c * width + i));
            low = magnitude(times(low, low_weights)), high = magnitude(times(high, high_weights));
            GREATEST(size, low, high);
            out[c] = i ? MAX(size, out[c]) : size;
        }
    }
}

/* out[i] = the largest weighted magnitude of stage i among the components. */
WIDE static void spectrum(index_t n, const double *a, const double *weights, int width,
                          double *out)
{
    for (int b = 0; b < width; b += BLOCK) {
        double best[BLOCK] = {0};
        for (index_t c = 0; c < n; c++)
            EACH(l, BLOCK) {
                double size = fabs(a[c * width + b + l]) * weights[c];
                best[l] = MAX(size, best[l]);
            }
        EACH(l, BLOCK) out[b + l] = best[l];
    }
}

/* Rows 0 to `count` of `out`: the Chebyshev polynomials at the points whose 2 T_1 is `twice`. */
WIDE static void chebyshev_rows(int count, const double *twice, int width, double *out)
{
    for (int i = 0; i < width; i += LANES) {
        lanes before = all(1.0), value = times(all(0.5), LOW(twice + i));
        LOW(out + i) = before;
        for (int j = 1; j <= count; j++) {
            lanes next = minus(times(LOW(twice + i), value), before);
            LOW(out + j * width + i) = value;
            before = value, value = next;
        }
    }
}

/* Add to each component the geometric continuation of its series from term `last` on, less the
 * value of that at the origin. Its ratio is that of the terms `above` and `above + 1`. */
WIDE static void add_tails(index_t n, const double *series, int series_width, int last, int above,
                           double lowest, double highest, const double *values,
                           const double *twice, const double *mask, double *out, int width)
{
    for (index_t c = 0; c < n; c++) {
        const double *terms = series + c * series_width;
        double ratio = terms[above - 1] != 0 ? terms[above] / terms[above - 1] : 0;
        ratio = MIN(MAX(ratio, lowest), highest);
        lanes q = all(ratio), start = all(1 / (1 - ratio));
        for (int i = 0; i < width; i += LANES) {
            const double *at = values + last * width + i;
            lanes tail = over(minus_product(LOW(at), q, LOW(at - width)),
                              plus_product(all(1.0), q, minus(q, LOW(twice + i))));
            tail = times(minus(tail, start), LOW(mask + i));
            LOW(out + c * width + i) =
                plus_product(LOW(out + c * width + i), all(terms[last - 1]), tail);
        }
    }
}

#endif
