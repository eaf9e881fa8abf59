/* LU factors of LANES dense or banded complex matrices at once.
 *
 * At these sizes LAPACK spends its time on calls and not on arithmetic. The matrices differ only
 * in their shifts, so they share their pivots and their zeros, which are skipped.
 */
#ifndef VTD_LU_H
#define VTD_LU_H

#include "lanes.h"

/* The diagonal stays the pivot down to this share of the largest: exchanges widen the band. */
#define PIVOT_THRESHOLD 0.1

typedef struct {
    index_t n, lower, upper, stride;
    double *a;
    /* For each column: its pivot, then the rows of its nonzero entries in L, and likewise the
     * columns of its row in U, both as distances from the diagonal and after their number. */
    int *lists;
    index_t list_size;
} lu_t;

#define AT(i, j) (lu->a + ((j) * lu->stride + (i)) * BLOCK)

INLINED int is_zero(const double *block)
{
    /* The first lane nearly always decides. */
    if (block[0] != 0)
        return 0;
    lanes sum = plus(magnitude(LOW(block)), magnitude(HIGH(block)));
    return (LANE(sum, 0) + LANE(sum, 2)) + (LANE(sum, 1) + LANE(sum, 3)) == 0;
}

static inline void exchange(double *a, double *b)
{
    lanes low = LOW(a), high = HIGH(a);
    LOW(a) = LOW(b), HIGH(a) = HIGH(b);
    LOW(b) = low, HIGH(b) = high;
}

/* Return the row, counted from the diagonal, that serves its worst lane best; -1 if none does. */
static inline int choose_pivot(const double *column, const int *rows, int count)
{
    double best[LANES], diagonal[LANES], share = 0;
    int keep = 1, pivot = -1;
    EACH(l, LANES) best[l] = diagonal[l] = fabs(column[l]) + fabs(column[LANES + l]);
    EACH(i, count)
        EACH(l, LANES) {
            double size = fabs(column[rows[i] * BLOCK + l]) + fabs(column[rows[i] * BLOCK + LANES + l]);
            best[l] = MAX(size, best[l]);
        }
    EACH(l, LANES) keep &= diagonal[l] > PIVOT_THRESHOLD * best[l];
    if (keep)
        return 0;
    for (int i = -1; i < count; i++) {
        const double *entry = column + (i < 0 ? 0 : rows[i]) * BLOCK;
        double worst = 1;
        EACH(l, LANES) {
            double part = (fabs(entry[l]) + fabs(entry[LANES + l])) / best[l];
            worst = part >= worst ? worst : part; /* keeps a NaN */
        }
        if (worst > share)
            share = worst, pivot = i < 0 ? 0 : rows[i];
    }
    return pivot;
}

/* Add a block of `factors` times a matrix, or times the identity if there are no `values`. Rows are
 * scaled, and rows and columns move to their `rank`; either may be NULL. */
WIDE static void add_lanes(lu_t *lu, const double *factors, const pattern_t *p,
                           const double *values, const index_t *rank, const double *scales)
{
    for (index_t c = 0; c < lu->n; c++) {
        index_t row = rank ? rank[c] : c, count = values ? p->starts[c + 1] - p->starts[c] : 1;
        const index_t *columns = values ? ROW_COLUMNS(p, c) : &c;
        const double one = 1, *entries = values ? values + p->starts[c] : &one;
        lanes scale = all(scales ? scales[row] : 1.0);
        lanes low = times(scale, LOW(factors)), high = times(scale, HIGH(factors));
        for (index_t e = 0; e < count; e++)
            if (entries[e] != 0) {
                double *target = AT(row, rank ? rank[columns[e]] : columns[e]);
                LOW(target) = plus_product(LOW(target), all(entries[e]), low);
                HIGH(target) = plus_product(HIGH(target), all(entries[e]), high);
            }
    }
}

/* The diagonal is stored inverted. Returns 0 if a matrix is singular. */
WIDE static int factor_lanes(lu_t *lu)
{
    index_t n = lu->n, last = 0;
    for (index_t j = 0; j < n; j++) {
        int below = (int)MIN(lu->lower, n - 1 - j), count = 0, reach = 0;
        int *list = lu->lists + j * lu->list_size, *rows = list + 2;
        double *column = AT(j, j);
        for (int i = 1; i <= below; i++) {
            rows[count] = i;
            count += !is_zero(column + i * BLOCK);
        }
        int pivot = choose_pivot(column, rows, count), *columns = rows + count + 1;
        if (pivot < 0)
            return 0;
        last = MAX(last, MIN(j + pivot + lu->upper, n - 1));
        if (pivot)
            for (index_t c = j; c <= last; c++)
                exchange(AT(j, c), AT(j + pivot, c));
        INVERT(column);
        EACH(i, count) SCALE(column + rows[i] * BLOCK, column);
        for (index_t c = j + 1; c <= last; c++) {
            double *target = AT(j, c);
            if (is_zero(target))
                continue;
            lanes re = LOW(target), im = HIGH(target);
            columns[reach++] = (int)(c - j);
            EACH(i, count)
                SUBTRACT_PRODUCT(target + rows[i] * BLOCK, column + rows[i] * BLOCK, re, im);
        }
        list[0] = pivot, list[1] = count, columns[-1] = reach;
    }
    return 1;
}

WIDE static void solve_lanes(const lu_t *lu, double *x, int width)
{
    for (index_t j = 0; j < lu->n; j++) {
        const int *list = lu->lists + j * lu->list_size;
        const double *column = AT(j, j);
        double *own = x + j * width;
        if (list[0])
            exchange(own, own + list[0] * width);
        lanes re = LOW(own), im = HIGH(own);
        EACH(i, list[1])
            SUBTRACT_PRODUCT(own + list[2 + i] * width, column + list[2 + i] * BLOCK, re, im);
    }
    for (index_t j = lu->n - 1; j >= 0; j--) {
        const int *list = lu->lists + j * lu->list_size, *columns = list + 3 + list[1];
        double *own = x + j * width;
        lanes re = LOW(own), im = HIGH(own);
        /* The nearest column last, since its unknown is the last to be ready. */
        for (int i = columns[-1] - 1; i >= 0; i--) {
            const double *a = AT(j, j + columns[i]), *other = own + columns[i] * width;
            re = minus(re, minus_product(times(LOW(a), LOW(other)), HIGH(a), HIGH(other)));
            im = minus(im, plus_product(times(LOW(a), HIGH(other)), HIGH(a), LOW(other)));
        }
        LOW(own) = re, HIGH(own) = im;
        SCALE(own, AT(j, j));
    }
}

WIDE static void solve_lanes_transposed(const lu_t *lu, double *x, int width)
{
    for (index_t j = 0; j < lu->n; j++) {
        const int *list = lu->lists + j * lu->list_size, *columns = list + 3 + list[1];
        double *own = x + j * width;
        SCALE(own, AT(j, j));
        lanes re = LOW(own), im = HIGH(own);
        EACH(i, columns[-1])
            SUBTRACT_PRODUCT(own + columns[i] * width, AT(j, j + columns[i]), re, im);
    }
    for (index_t j = lu->n - 1; j >= 0; j--) {
        const int *list = lu->lists + j * lu->list_size;
        double *own = x + j * width;
        lanes sum[2] = {LOW(own), HIGH(own)};
        for (int i = list[1] - 1; i >= 0; i--) {
            const double *other = own + list[2 + i] * width;
            SUBTRACT_PRODUCT(sum, AT(j + list[2 + i], j), LOW(other), HIGH(other));
        }
        LOW(own) = sum[0], HIGH(own) = sum[1];
        if (list[0])
            exchange(own, own + list[0] * width);
    }
}

#undef AT
#endif
