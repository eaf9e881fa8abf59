/* The characteristic polynomial of a small matrix. */
#ifndef VTD_ROOTS_H
#define VTD_ROOTS_H

#include "lanes.h"

/* Beyond this size, such polynomials overflow or lose their digits. It is a multiple of LANES. */
#define LARGEST 128
/* Matrices have rows of `row` numbers, a multiple of LANES with room for LANES more than `n`. */
#define ROW(a, i) ((a) + (i) * row)

/* Reduce by similarity, through elimination with pivoting. Rows are padded with zeros. */
WIDE static void to_hessenberg(double *a, int n, int row)
{
    for (int m = 1; m < n - 1; m++) {
        double factors[LARGEST + LANES];
        int pivot = m, first = m / LANES * LANES;
        for (int j = first; j < n; j += LANES)
            LOW(factors + j) = all(0.0);
        for (int i = m + 1; i < n; i++)
            pivot = fabs(ROW(a, i)[m - 1]) > fabs(ROW(a, pivot)[m - 1]) ? i : pivot;
        if (pivot != m) {
            for (int j = 0; j < n; j += LANES) {
                lanes kept = LOW(ROW(a, m) + j);
                LOW(ROW(a, m) + j) = LOW(ROW(a, pivot) + j), LOW(ROW(a, pivot) + j) = kept;
            }
            EACH(i, n) {
                double kept = ROW(a, i)[m];
                ROW(a, i)[m] = ROW(a, i)[pivot], ROW(a, i)[pivot] = kept;
            }
        }
        for (int i = m + 1; i < n; i++)
            if (ROW(a, i)[m - 1] != 0) {
                factors[i] = ROW(a, i)[m - 1] / ROW(a, m)[m - 1];
                double *own = ROW(a, i), *above = ROW(a, m);
                for (int j = first; j < n; j += LANES)
                    LOW(own + j) = minus_product(LOW(own + j), all(factors[i]), LOW(above + j));
            }
        EACH(i, n) {
            lanes sum = all(0.0);
            for (int j = first; j < n; j += LANES)
                sum = plus_product(sum, LOW(factors + j), LOW(ROW(a, i) + j));
            ROW(a, i)[m] += (LANE(sum, 0) + LANE(sum, 2)) + (LANE(sum, 1) + LANE(sum, 3));
        }
    }
}

/* Write the polynomial of each leading block of a Hessenberg matrix, lowest power first. */
WIDE static void characteristic(const double *a, int n, int row, double *p)
{
    LOW(ROW(p, 0)) = all(0.0), ROW(p, 0)[0] = 1;
    EACH(m, n) {
        double chain = 1, *next = ROW(p, m + 1);
        LOW(next + (m + 1) / LANES * LANES) = all(0.0), next[0] = 0;
        EACH(j, m + 1) next[j + 1] = ROW(p, m)[j];
        for (int i = m; i >= 0 && chain != 0; i--) {
            double factor = chain * ROW(a, i)[m];
            for (int j = 0; j <= i && factor != 0; j += LANES)
                LOW(next + j) = minus_product(LOW(next + j), all(factor), LOW(ROW(p, i) + j));
            chain *= i ? ROW(a, i)[i - 1] : 0;
        }
    }
}

#endif
