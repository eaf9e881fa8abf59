/* Products with transposed matrices, on stage arrays. */
#ifndef VTD_TRANSPOSED_H
#define VTD_TRANSPOSED_H

#include "lanes.h"

/* out += factor A' in, for a matrix with one value per entry, or with one per entry and stage. */
WIDE static void add_transposed(const pattern_t *p, const double *values, int per_stage,
                                double factor, const double *in, double *out, int width)
{
    for (index_t c = 0; c < p->n; c++) {
        const index_t *columns = ROW_COLUMNS(p, c);
        index_t first = p->starts[c], count = p->starts[c + 1] - first;
        for (int b = 0; b < width; b += BLOCK) {
            lanes low = times(all(factor), LOW(in + c * width + b));
            lanes high = times(all(factor), HIGH(in + c * width + b));
            for (index_t e = 0; e < count; e++) {
                double *x = out + columns[e] * width + b;
                const double *a = values + (per_stage ? (first + e) * width + b : first + e);
                LOW(x) = plus_product(LOW(x), per_stage ? LOW(a) : all(*a), low);
                HIGH(x) = plus_product(HIGH(x), per_stage ? HIGH(a) : all(*a), high);
            }
        }
    }
}

#endif
