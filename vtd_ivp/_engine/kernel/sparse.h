/* Sparse LU factors of LANES complex matrices at once, with the pivots on the diagonal.
 *
 * The places of all entries are known beforehand, so nothing is searched for, as in KPP and in
 * KLU's refactorisation. Rows are eliminated one after the other. U has a unit diagonal, and that
 * of L is stored inverted. A symmetric matrix takes half the time and memory, since L is then the
 * transpose of U times that diagonal. Dirichlet rows, which come first, do not count against it.
 */
#ifndef VTD_SPARSE_H
#define VTD_SPARSE_H

#include <float.h>

#include "lanes.h"

#define PANEL 4 /* rows of a supernode that are subtracted in one pass */
#define ASYMMETRY (16 * DBL_EPSILON) /* what an assembler may leave, in the size of a row */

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
    index_t first; /* the rows before this one have only their diagonal */
    int mirrored;  /* whether beyond those, L has the pattern of the transpose of U */
} fill_t;

typedef struct {
    double *lower, *upper, *pivots;
    double *row;  /* zero between factorisations */
    double *sums; /* of the magnitudes in each row of U */
    /* If it is symmetric, `lower` has only the columns before `first`. */
    int symmetric;
    double *diagonal;
    index_t *next; /* in each row of U, the entry for the next row that needs it */
} factors_t;

#define MODULUS(re, im) plus(magnitude(re), magnitude(im))

/* Clear the row's entry in column k + t, which is known to be re + i im by now. */
#define CLEAR(t) \
    LOW(row + (k + t) * BLOCK) = HIGH(row + (k + t) * BLOCK) = all(0.0); \
    grown = plus_product(grown, MODULUS(re##t, im##t), LOW(lu->sums + (k + t) * LANES))

/* Move that entry into L, and subtract row k + t of U as far as a panel of `rows` reaches. */
#define TAKE(t, rows) \
    const lanes re##t = LOW(row + (k + t) * BLOCK), im##t = HIGH(row + (k + t) * BLOCK); \
    const double *u##t = upper + starts[k + t] * BLOCK; \
    LOW(stored) = re##t, HIGH(stored) = im##t, stored += BLOCK; \
    for (int s = t + 1; s < (rows); s++, u##t += BLOCK) \
        SUBTRACT_PRODUCT(row + (k + s) * BLOCK, u##t, re##t, im##t); \
    CLEAR(t)

/* Read it off U instead, and skip what lies left of the diagonal. */
#define MIRROR(t) \
    const double *u##t = upper + lu->next[k + t]++ * BLOCK; \
    lanes l##t[2] = {LOW(u##t), HIGH(u##t)}; \
    SCALE(l##t, lu->diagonal + (k + t) * BLOCK); \
    const lanes re##t = l##t[0], im##t = l##t[1]; \
    CLEAR(t)

/* Subtract the rest of the rows k to k + last of U. */
#define SUBTRACT(t) SUBTRACT_PRODUCT(entry, u##t + e * BLOCK, re##t, im##t)
#define SUBTRACT_ROWS(last, subtractions) do { \
        const index_t from = (u##last - upper) / BLOCK, count = starts[k + last + 1] - from; \
        for (index_t e = 0; e < count; e++) { \
            double *target = row + (index_t)columns[from + e] * BLOCK; \
            lanes entry[2] = {LOW(target), HIGH(target)}; \
            subtractions; \
            LOW(target) = entry[0], HIGH(target) = entry[1]; \
        } \
    } while (0)

/* Tell whether a matrix is symmetric to rounding beyond its `first` unknowns, by comparing its
 * product with that of its transpose on an irregular vector. */
static inline int is_symmetric(const fill_t *fill, const pattern_t *p, const double *values,
                               double *room)
{
    double *vector = room, *apart = room + p->n, *sizes = room + 2 * p->n;
    unsigned long long state = 0;
    for (index_t c = 0; c < p->n; c++) {
        state = state * 6364136223846793005u + 1442695040888963407u; /* Knuth's generator */
        vector[c] = fill->rank[c] < fill->first ? 0 : 1 + (state >> 11) / 9007199254740992.0;
        apart[c] = sizes[c] = 0;
    }
    for (index_t c = 0; c < p->n; c++)
        for (index_t e = p->starts[c]; e < p->starts[c + 1]; e++) {
            apart[c] += values[e] * vector[p->columns[e]], sizes[c] += fabs(values[e]);
            apart[p->columns[e]] -= values[e] * vector[c];
        }
    for (index_t c = 0; c < p->n; c++)
        if (vector[c] != 0 && !(fabs(apart[c]) <= ASYMMETRY * sizes[c]))
            return 0;
    return 1;
}

/* Factorise shifts * M - h * J, where `mass` is NULL for the identity.
 *
 * The backward error of a solve is bounded by |L| |U| (Higham, Accuracy and Stability of Numerical
 * Algorithms, theorem 9.4). Return 0 as soon as a row of that exceeds the matrix's by `growth`. */
WIDE static int factor_sparse(const fill_t *fill, factors_t *lu, const double *shifts,
                              const pattern_t *m, const double *mass, double h,
                              const pattern_t *j, const double *jacobian, double growth)
{
    const index_t *starts = fill->upper.starts, *rank = fill->rank;
    const lanes shift_re = LOW(shifts), shift_im = HIGH(shifts);
    const int *columns = fill->upper.columns;
    const double *upper = lu->upper;
    double *row = lu->row, *stored = lu->lower;
    lu->symmetric = fill->mirrored && is_symmetric(fill, j, jacobian, lu->sums)
                    && (!mass || is_symmetric(fill, m, mass, lu->sums));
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
            const int mirrored = lu->symmetric && k >= fill->first;
            const int panel = fill->alike[k] >= PANEL && k + PANEL <= i;
            if (panel && mirrored) {
                MIRROR(0); MIRROR(1); MIRROR(2); MIRROR(3);
                SUBTRACT_ROWS(3, SUBTRACT(0); SUBTRACT(1); SUBTRACT(2); SUBTRACT(3));
            } else if (panel) {
                TAKE(0, PANEL); TAKE(1, PANEL); TAKE(2, PANEL); TAKE(3, PANEL);
                SUBTRACT_ROWS(3, SUBTRACT(0); SUBTRACT(1); SUBTRACT(2); SUBTRACT(3));
            } else if (mirrored) {
                MIRROR(0);
                SUBTRACT_ROWS(0, SUBTRACT(0));
            } else {
                TAKE(0, 1);
                SUBTRACT_ROWS(0, SUBTRACT(0));
            }
            p += panel ? PANEL : 1;
        }

        if (lu->symmetric) {
            LOW(lu->diagonal + i * BLOCK) = LOW(own), HIGH(lu->diagonal + i * BLOCK) = HIGH(own);
            lu->next[i] = starts[i];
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

INLINED void solve_upper(const fill_t *fill, const factors_t *lu, double *x, int width)
{
    const triangle_t upper = fill->upper;
    const double *values = lu->upper;
    for (index_t i = fill->n - 1, e = upper.starts[i + 1] - 1; i >= 0; i--) {
        double *own = x + i * width;
        SUBTRACT_ROW(upper, values, for (; e >= upper.starts[i]; e--));
    }
}

/* Solve with the transpose of U, and perhaps then with the diagonal of L from row `first` on. */
INLINED void solve_upper_transposed(const fill_t *fill, const factors_t *lu, double *x, int width,
                                    int with_diagonal)
{
    const triangle_t upper = fill->upper;
    const double *values = lu->upper;
    for (index_t i = fill->first, n = fill->n; i < n; i++) {
        lanes re = LOW(x + i * width), im = HIGH(x + i * width);
        for (index_t e = upper.starts[i], end = upper.starts[i + 1]; e < end; e++)
            SUBTRACT_PRODUCT(x + (index_t)upper.columns[e] * width, values + e * BLOCK, re, im);
        if (with_diagonal)
            SCALE(x + i * width, lu->pivots + i * BLOCK);
    }
}

/* Of symmetric factors, solve with the Dirichlet rows and the entries in their columns. */
INLINED void solve_border(const fill_t *fill, const factors_t *lu, double *x, int width,
                          int transposed)
{
    const double *entry = lu->lower;
    for (index_t i = 0; i < fill->first && !transposed; i++)
        SCALE(x + i * width, lu->pivots + i * BLOCK);
    for (index_t i = fill->first; i < fill->n && fill->first; i++)
        for (index_t e = fill->lower.starts[i], end = fill->lower.starts[i + 1];
             e < end && fill->lower.columns[e] < fill->first; e++, entry += BLOCK) {
            const index_t k = fill->lower.columns[e];
            const double *known = x + (transposed ? i : k) * width;
            SUBTRACT_PRODUCT(x + (transposed ? k : i) * width, entry, LOW(known), HIGH(known));
        }
    for (index_t i = 0; i < fill->first && transposed; i++)
        SCALE(x + i * width, lu->pivots + i * BLOCK);
}

/* Solve in place, for rows in the order of the factors. */
WIDE static void solve_sparse(const fill_t *fill, const factors_t *lu, double *x, int width)
{
    const triangle_t lower = fill->lower;
    const double *values = lu->lower, *pivots = lu->pivots;
    if (lu->symmetric) {
        solve_border(fill, lu, x, width, 0);
        solve_upper_transposed(fill, lu, x, width, 1);
    } else
        for (index_t i = 0, e = 0, n = fill->n; i < n; i++) {
            double *own = x + i * width;
            SUBTRACT_ROW(lower, values, for (; e < lower.starts[i + 1]; e++));
            SCALE(own, pivots + i * BLOCK);
        }
    solve_upper(fill, lu, x, width);
}

WIDE static void solve_sparse_transposed(const fill_t *fill, const factors_t *lu, double *x,
                                         int width)
{
    const triangle_t lower = fill->lower;
    const double *values = lu->lower;
    solve_upper_transposed(fill, lu, x, width, lu->symmetric);
    if (lu->symmetric) {
        solve_upper(fill, lu, x, width);
        solve_border(fill, lu, x, width, 1);
    } else
        for (index_t i = fill->n - 1; i >= 0; i--) {
            SCALE(x + i * width, lu->pivots + i * BLOCK);
            lanes re = LOW(x + i * width), im = HIGH(x + i * width);
            for (index_t e = lower.starts[i + 1] - 1, end = lower.starts[i]; e >= end; e--)
                SUBTRACT_PRODUCT(x + (index_t)lower.columns[e] * width, values + e * BLOCK, re, im);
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
#undef CLEAR
#undef MIRROR
#undef SUBTRACT
#undef SUBTRACT_ROWS
#undef SUBTRACT_ROW
#endif
