/* Sparse LU factors of LANES complex matrices at once, with the pivots on the diagonal.
 *
 * The places of all entries are known beforehand, so nothing is searched for, as in KPP and in
 * KLU's refactorisation. Rows are eliminated one after the other. U has a unit diagonal, and that
 * of L is stored inverted.
 */
#ifndef VTD_SPARSE_H
#define VTD_SPARSE_H

#include "lanes.h"

#define PANEL 4 /* rows of a supernode that are subtracted in one pass */

/* The columns of a triangle's entries, row by row and rising, without the diagonal. */
typedef struct {
    index_t *starts;
    int *columns;
} triangle_t;

typedef struct {
    index_t n;
    const index_t *order, *rank; /* the unknown at each place, and the place of each unknown */
    triangle_t lower, upper;
    /* How many rows from this one on have the same columns in U, each beyond its diagonal. */
    int *alike;
} fill_t;

typedef struct {
    double *lower, *upper, *pivots;
    double *row;  /* zero between factorisations */
    double *sums; /* of the magnitudes in each row of U */
} factors_t;

#define MODULUS(re, im) plus(magnitude(re), magnitude(im))

/* Move an entry of the row into L. */
#define TAKE(re, im, k, p) \
    lanes re = LOW(row + (index_t)(k) * BLOCK), im = HIGH(row + (index_t)(k) * BLOCK); \
    LOW(row + (index_t)(k) * BLOCK) = HIGH(row + (index_t)(k) * BLOCK) = all(0.0); \
    LOW(lu->lower + (p) * BLOCK) = re, HIGH(lu->lower + (p) * BLOCK) = im; \
    grown = plus_product(grown, MODULUS(re, im), LOW(lu->sums + (index_t)(k) * LANES))

/* The same for row t of a panel, which is then subtracted within the panel. */
#define TAKE_IN_PANEL(t) \
    TAKE(re##t, im##t, k + t, p + t); \
    const double *u##t = lu->upper + starts[k + t] * BLOCK; \
    for (int s = t + 1; s < PANEL; s++, u##t += BLOCK) \
        SUBTRACT_PRODUCT(row + (k + s) * BLOCK, u##t, re##t, im##t)

/* Factorise shifts * M - h * J, where `mass` is NULL for the identity.
 *
 * The backward error of a solve is bounded by |L| |U| (Higham, Accuracy and Stability of Numerical
 * Algorithms, theorem 9.4). Return 0 as soon as a row of that exceeds the matrix's by `growth`. */
WIDE static int factor_sparse(const fill_t *fill, const factors_t *lu, const double *shifts,
                              const pattern_t *m, const double *mass, double h,
                              const pattern_t *j, const double *jacobian, double growth)
{
    const index_t *starts = fill->upper.starts, *rank = fill->rank;
    const lanes shift_re = LOW(shifts), shift_im = HIGH(shifts);
    double *row = lu->row;
    for (index_t i = 0; i < fill->n; i++) {
        const index_t c = fill->order[i], last = fill->lower.starts[i + 1];
        double *pivot = lu->pivots + i * BLOCK, *own = row + i * BLOCK;
        double mass_size = !mass, jacobian_size = 0;
        if (!mass)
            LOW(own) = shift_re, HIGH(own) = shift_im;
        else
            for (index_t e = m->starts[c]; e < m->starts[c + 1]; e++) {
                double *target = row + rank[m->columns[e]] * BLOCK;
                LOW(target) = times(all(mass[e]), shift_re);
                HIGH(target) = times(all(mass[e]), shift_im);
                mass_size += fabs(mass[e]);
            }
        for (index_t e = j->starts[c]; e < j->starts[c + 1]; e++) {
            double *target = row + rank[j->columns[e]] * BLOCK;
            LOW(target) = minus_product(LOW(target), all(h), all(jacobian[e]));
            jacobian_size += fabs(jacobian[e]);
        }

        lanes grown = all(0.0), sum = all(1.0);
        for (index_t p = fill->lower.starts[i]; p < last;) {
            const index_t k = fill->lower.columns[p];
            if (fill->alike[k] >= PANEL && k + PANEL <= i) {
                TAKE_IN_PANEL(0); TAKE_IN_PANEL(1); TAKE_IN_PANEL(2); TAKE_IN_PANEL(3);
                const int *columns = fill->upper.columns + starts[k + 3];
                for (index_t e = 0, count = starts[k + 4] - starts[k + 3]; e < count; e++) {
                    double *target = row + (index_t)columns[e] * BLOCK;
                    lanes entry[2] = {LOW(target), HIGH(target)};
                    SUBTRACT_PRODUCT(entry, u0 + e * BLOCK, re0, im0);
                    SUBTRACT_PRODUCT(entry, u1 + e * BLOCK, re1, im1);
                    SUBTRACT_PRODUCT(entry, u2 + e * BLOCK, re2, im2);
                    SUBTRACT_PRODUCT(entry, u3 + e * BLOCK, re3, im3);
                    LOW(target) = entry[0], HIGH(target) = entry[1];
                }
                p += PANEL;
                continue;
            }
            TAKE(re, im, k, p);
            const int *columns = fill->upper.columns;
            const double *u = lu->upper;
            for (index_t e = starts[k], end = starts[k + 1]; e < end; e++)
                SUBTRACT_PRODUCT(row + (index_t)columns[e] * BLOCK, u + e * BLOCK, re, im);
            p++;
        }

        LOW(pivot) = LOW(own), HIGH(pivot) = HIGH(own);
        LOW(own) = HIGH(own) = all(0.0);
        lanes size = MODULUS(LOW(pivot), HIGH(pivot));
        INVERT(pivot);
        for (index_t e = starts[i], end = starts[i + 1]; e < end; e++) {
            double *source = row + (index_t)fill->upper.columns[e] * BLOCK;
            lanes entry[2] = {LOW(source), HIGH(source)};
            LOW(source) = HIGH(source) = all(0.0);
            SCALE(entry, pivot);
            LOW(lu->upper + e * BLOCK) = entry[0], HIGH(lu->upper + e * BLOCK) = entry[1];
            sum = plus(sum, MODULUS(entry[0], entry[1]));
        }
        LOW(lu->sums + i * LANES) = sum;
        /* A pivot of zero has left NaN in its inverse. */
        grown = plus(plus_product(grown, size, sum), minus(LOW(pivot), LOW(pivot)));
        lanes limit = times(all(growth), plus_product(all(fabs(h) * jacobian_size), all(mass_size),
                                                      MODULUS(shift_re, shift_im)));
        int bounded = 1;
        EACH(l, LANES) bounded &= LANE(grown, l) <= LANE(limit, l);
        if (!bounded)
            return 0;
    }
    return 1;
}

/* Subtract the entries `e` of a triangle times x from the row `own`, in four independent sums. */
#define SUBTRACT_ROW(triangle, values, loop) do { \
        lanes re = LOW(own), im = HIGH(own), more_re = all(0.0), more_im = more_re; \
        loop { \
            const double *a = (values) + e * BLOCK, *b = x + (index_t)(triangle).columns[e] * width; \
            re = minus_product(re, LOW(a), LOW(b)), more_re = plus_product(more_re, HIGH(a), HIGH(b)); \
            im = minus_product(im, LOW(a), HIGH(b)), more_im = plus_product(more_im, HIGH(a), LOW(b)); \
        } \
        LOW(own) = plus(re, more_re), HIGH(own) = minus(im, more_im); \
    } while (0)

/* Solve in place, for rows in the order of the factors. */
WIDE static void solve_sparse(const fill_t *fill, const factors_t *lu, double *x, int width)
{
    const triangle_t lower = fill->lower, upper = fill->upper;
    const double *l_values = lu->lower, *u_values = lu->upper, *pivots = lu->pivots;
    for (index_t i = 0, e = 0, n = fill->n; i < n; i++) {
        double *own = x + i * width;
        SUBTRACT_ROW(lower, l_values, for (; e < lower.starts[i + 1]; e++));
        SCALE(own, pivots + i * BLOCK);
    }
    for (index_t i = fill->n - 1, e = upper.starts[i + 1] - 1; i >= 0; i--) {
        double *own = x + i * width;
        SUBTRACT_ROW(upper, u_values, for (; e >= upper.starts[i]; e--));
    }
}

WIDE static void solve_sparse_transposed(const fill_t *fill, const factors_t *lu, double *x,
                                         int width)
{
    const triangle_t lower = fill->lower, upper = fill->upper;
    const double *l_values = lu->lower, *u_values = lu->upper;
    for (index_t i = 0, n = fill->n; i < n; i++) {
        lanes re = LOW(x + i * width), im = HIGH(x + i * width);
        for (index_t e = upper.starts[i], end = upper.starts[i + 1]; e < end; e++)
            SUBTRACT_PRODUCT(x + (index_t)upper.columns[e] * width, u_values + e * BLOCK, re, im);
    }
    for (index_t i = fill->n - 1; i >= 0; i--) {
        SCALE(x + i * width, lu->pivots + i * BLOCK);
        lanes re = LOW(x + i * width), im = HIGH(x + i * width);
        for (index_t e = lower.starts[i + 1] - 1, end = lower.starts[i]; e >= end; e--)
            SUBTRACT_PRODUCT(x + (index_t)lower.columns[e] * width, l_values + e * BLOCK, re, im);
    }
}

/* As `factor_sparse`, for one real sum of `count` matrices and with one double for each entry. */
WIDE static int factor_real(const fill_t *fill, const factors_t *lu, int count,
                            const pattern_t *patterns, const double **values,
                            const double *multiples, double growth)
{
    const index_t *starts = fill->upper.starts;
    double *row = lu->row;
    for (index_t i = 0; i < fill->n; i++) {
        const index_t c = fill->order[i];
        double size = 0, grown = 0, sum = 1;
        EACH(m, count)
            for (index_t e = patterns[m].starts[c]; e < patterns[m].starts[c + 1]; e++) {
                row[fill->rank[patterns[m].columns[e]]] += multiples[m] * values[m][e];
                size += fabs(multiples[m] * values[m][e]);
            }
        for (index_t p = fill->lower.starts[i]; p < fill->lower.starts[i + 1];) {
            const index_t k = fill->lower.columns[p];
            const int rows = fill->alike[k] >= PANEL && k + PANEL <= i ? PANEL : 1;
            const int *columns = fill->upper.columns + starts[k + rows - 1];
            const index_t length = starts[k + rows] - starts[k + rows - 1];
            const double *u[PANEL];
            double l[PANEL];
            EACH(t, rows) {
                lu->lower[p++] = l[t] = row[k + t];
                row[k + t] = 0, grown += fabs(l[t]) * lu->sums[k + t];
                u[t] = lu->upper + starts[k + t];
                for (int s = t + 1; s < rows; s++)
                    row[k + s] -= l[t] * *u[t]++;
            }
            for (index_t e = 0; e < length && rows == 1; e++)
                row[columns[e]] -= l[0] * u[0][e];
            for (index_t e = 0; e < length && rows > 1; e++)
                row[columns[e]] -= l[0] * u[0][e] + l[1] * u[1][e] + l[2] * u[2][e] + l[3] * u[3][e];
        }
        const double pivot = row[i], inverse = lu->pivots[i] = 1 / pivot;
        for (index_t e = starts[i]; e < starts[i + 1]; e++) {
            sum += fabs(lu->upper[e] = row[fill->upper.columns[e]] * inverse);
            row[fill->upper.columns[e]] = 0;
        }
        row[i] = 0, lu->sums[i] = sum;
        if (!(grown + fabs(pivot) * sum + (inverse - inverse) <= growth * size))
            return 0;
    }
    return 1;
}

/* Return row i of a triangle times x, in two independent sums. */
INLINED double row_times(const triangle_t *triangle, const double *values, index_t i,
                         const double *x)
{
    double even = 0, odd = 0;
    index_t e = triangle->starts[i], end = triangle->starts[i + 1];
    for (; e + 1 < end; e += 2) {
        even += values[e] * x[triangle->columns[e]];
        odd += values[e + 1] * x[triangle->columns[e + 1]];
    }
    return (e < end ? even + values[e] * x[triangle->columns[e]] : even) + odd;
}

/* Solve in place, for rows in the order of the matrix. */
static inline void solve_real(const fill_t *fill, const factors_t *lu, double *b)
{
    double *x = lu->sums; /* which have served */
    for (index_t i = 0; i < fill->n; i++)
        x[i] = (b[fill->order[i]] - row_times(&fill->lower, lu->lower, i, x)) * lu->pivots[i];
    for (index_t i = fill->n - 1; i >= 0; i--)
        b[fill->order[i]] = x[i] -= row_times(&fill->upper, lu->upper, i, x);
}

#undef MODULUS
#undef TAKE
#undef TAKE_IN_PANEL
#undef SUBTRACT_ROW
#endif
