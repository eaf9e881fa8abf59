/* The characteristic polynomial of a small matrix. */
#ifndef VTD_ROOTS_H
#define VTD_ROOTS_H

#include "lanes.h"

/* Beyond this size, such polynomials overflow or lose their digits. It is a multiple of LANES. */
#define LARGEST 24
#define ROW (LARGEST + LANES)

/* Drop each unknown that no other depends on, or that depends on no other, if its own entry, which
 * is an eigenvalue, is not positive. Return how many are left. */
static int deflate(double a[][ROW], int n)
{
    for (int k = n - 1; k >= 0; k--) {
        int row = 0, column = 0;
        EACH(i, n) row += a[k][i] != 0;
        EACH(i, n) column += a[i][k] != 0;
        if (a[k][k] < 0 && (row == 1 || column == 1)) {
            n--;
            EACH(i, n + 1) a[k][i] = a[n][i];
            EACH(i, n) a[i][k] = a[i][n], a[i][n] = 0;
        }
    }
    return n;
}

/* Reduce by similarity, through elimination with pivoting. Rows are padded with zeros. */
WIDE static void to_hessenberg(double a[][ROW], int n)
{
    for (int m = 1; m < n - 1; m++) {
        double factors[ROW] = {0};
        int pivot = m, first = m / LANES * LANES;
        for (int i = m + 1; i < n; i++)
            pivot = fabs(a[i][m - 1]) > fabs(a[pivot][m - 1]) ? i : pivot;
        if (pivot != m) {
            for (int j = 0; j < n; j += LANES) {
                lanes kept = LOW(a[m] + j);
                LOW(a[m] + j) = LOW(a[pivot] + j), LOW(a[pivot] + j) = kept;
            }
            EACH(i, n) {
                double kept = a[i][m];
                a[i][m] = a[i][pivot], a[i][pivot] = kept;
            }
        }
        for (int i = m + 1; i < n; i++)
            if (a[i][m - 1] != 0) {
                factors[i] = a[i][m - 1] / a[m][m - 1];
                for (int j = first; j < n; j += LANES)
                    LOW(a[i] + j) = minus_product(LOW(a[i] + j), all(factors[i]), LOW(a[m] + j));
            }
        EACH(i, n) {
            lanes sum = all(0.0);
            for (int j = first; j < n; j += LANES)
                sum = plus_product(sum, LOW(factors + j), LOW(a[i] + j));
            a[i][m] += (LANE(sum, 0) + LANE(sum, 2)) + (LANE(sum, 1) + LANE(sum, 3));
        }
    }
}

/* Write the polynomial of each leading block of a Hessenberg matrix, lowest power first. */
WIDE static void characteristic(double a[][ROW], int n, double p[][ROW])
{
    LOW(p[0]) = all(0.0), p[0][0] = 1;
    EACH(m, n) {
        double chain = 1, *next = p[m + 1];
        LOW(next + (m + 1) / LANES * LANES) = all(0.0), next[0] = 0;
        EACH(j, m + 1) next[j + 1] = p[m][j];
        for (int i = m; i >= 0 && chain != 0; i--) {
            double factor = chain * a[i][m];
            for (int j = 0; j <= i && factor != 0; j += LANES)
                LOW(next + j) = minus_product(LOW(next + j), all(factor), LOW(p[i] + j));
            chain *= i ? a[i][i - 1] : 0;
        }
    }
}

#endif
