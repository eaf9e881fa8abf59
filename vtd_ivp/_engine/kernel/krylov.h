/* BiCGStab on LANES shifted systems at once, which share each pass over the sparse matrix.
 *
 * With A = L + D + U, the preconditioner is the incomplete LU (E + L) E^-1 (E + U) that changes
 * only the diagonal. By Eisenstat's trick, a product with (E + L)^-1 A (E + U)^-1 E then takes two
 * triangular solves and no product with A. Vectors have one block per unknown.
 */
#ifndef VTD_KRYLOV_H
#define VTD_KRYLOV_H

#include "lanes.h"

typedef struct {
    index_t n;
    const index_t *starts, *diagonal, *mirror; /* the place of each transposed entry, or -1 */
    const int *columns;
    const double *mass, *rest; /* an entry is shift * mass + rest */
    int coupled;               /* whether the mass matrix has entries off its diagonal */
    double shift[BLOCK];
    double *inverse;           /* of E */
    double *spread, *weights;  /* what a unit of the residual here means in a row, and in the norm */
    double *x, *r, *shadow, *p, *v, *q, *t;
} krylov_t;

#ifdef __GNUC__
#define ALIASING __attribute__((may_alias))
#else
#define ALIASING
#endif

typedef struct ALIASING {
    lanes re, im;
} pair;

#define AT(vector, i) (*(pair *)((vector) + (i) * BLOCK))
#define MODULUS(a, l) (fabs(LANE((a).re, l)) + fabs(LANE((a).im, l)))
#define EACH_ROW(i) for (index_t i = 0; i < k->n; i++)
#define EACH_ROW_BACK(i) for (index_t i = k->n - 1; i >= 0; i--)

INLINED pair pair_of(double value)
{
    pair result = {all(value), all(0.0)};
    return result;
}

INLINED pair sum_of(pair a, pair b)
{
    pair result = {plus(a.re, b.re), plus(a.im, b.im)};
    return result;
}

/* c + factor * a for a real factor */
INLINED pair add_multiple(pair c, double factor, pair a)
{
    pair result = {plus_product(c.re, all(factor), a.re), plus_product(c.im, all(factor), a.im)};
    return result;
}

INLINED pair add_product(pair c, pair a, pair b)
{
    pair result = {minus_product(plus_product(c.re, a.re, b.re), a.im, b.im),
                   plus_product(plus_product(c.im, a.re, b.im), a.im, b.re)};
    return result;
}

INLINED pair subtract_product(pair c, pair a, pair b)
{
    pair result = {plus_product(minus_product(c.re, a.re, b.re), a.im, b.im),
                   minus_product(minus_product(c.im, a.re, b.im), a.im, b.re)};
    return result;
}

/* c + conj(a) * b */
INLINED pair add_inner(pair c, pair a, pair b)
{
    pair result = {plus_product(plus_product(c.re, a.re, b.re), a.im, b.im),
                   minus_product(plus_product(c.im, a.re, b.im), a.im, b.re)};
    return result;
}

#define product_of(a, b) add_product(pair_of(0), a, b)
#define multiple_of(factor, a) add_multiple(pair_of(0), factor, a)

/* a / b in the active lanes, and zero in the others */
INLINED pair quotient_of(pair a, pair b, const int *active)
{
    INVERT((double *)&b);
    a = product_of(a, b);
    EACH(l, LANES) if (!active[l]) LANE(a.re, l) = LANE(a.im, l) = 0;
    return a;
}

INLINED pair entry_of(const krylov_t *k, index_t e)
{
    return add_multiple(pair_of(k->rest[e]), k->mass[e], AT(k->shift, 0));
}

/* Add a row's part on one side of the diagonal, times a vector. The nearest entry comes last,
 * since it must wait for the row before. */
INLINED pair add_side(const krylov_t *k, pair total, index_t i, int upper, const double *x)
{
    index_t first = upper ? k->starts[i + 1] - 1 : k->starts[i], last = k->diagonal[i];
    if (k->coupled) {
        pair inertia = pair_of(0);
        for (index_t e = first; e != last; e += upper ? -1 : 1)
            inertia = add_multiple(inertia, k->mass[e], AT(x, (index_t)k->columns[e]));
        total = add_product(total, AT(k->shift, 0), inertia);
    }
    for (index_t e = first; e != last; e += upper ? -1 : 1)
        total = add_multiple(total, k->rest[e], AT(x, (index_t)k->columns[e]));
    return total;
}

/* Row i of t = (E + U)^-1 E value. */
INLINED void upper_row(const krylov_t *k, index_t i, pair value)
{
    AT(k->t, i) = subtract_product(value, AT(k->inverse, i), add_side(k, pair_of(0), i, 1, k->t));
}

/* Row i of the product with `value`, after all of `upper_row`; it overwrites t. */
INLINED pair lower_row(const krylov_t *k, index_t i, pair value)
{
    pair t = AT(k->t, i), own = subtract_product(pair_of(0), entry_of(k, k->diagonal[i]), t);
    pair u = subtract_product(add_multiple(value, -2, t), AT(k->inverse, i),
                              add_side(k, own, i, 0, k->t));
    AT(k->t, i) = u;
    return sum_of(t, u);
}

INLINED void note_size(double *sizes, double weight, pair a)
{
    EACH(l, LANES) sizes[l] = MAX(weight * MODULUS(a, l), sizes[l]);
}

/* Find E, and tell whether its inverse is finite. Central differences of a strong convection would
 * make the triangular solves unstable, so E is at least the sum of its row of L, in a measure that
 * no scaling changes. */
WIDE static int factor_krylov(krylov_t *k)
{
    double poison = 0;
    EACH_ROW(i) {
        pair own = entry_of(k, k->diagonal[i]), pivot = own;
        double beside[LANES] = {0}, least[LANES] = {0};
        for (index_t e = k->starts[i]; e < k->diagonal[i]; e++) {
            index_t j = k->columns[e];
            pair entry = entry_of(k, e), other = entry_of(k, k->diagonal[j]), both;
            EACH(l, LANES) beside[l] += MODULUS(entry, l);
            if (k->mirror[e] < 0)
                continue;
            both = product_of(entry, entry_of(k, k->mirror[e]));
            pivot = subtract_product(pivot, both, AT(k->inverse, j));
            EACH(l, LANES) least[l] += sqrt(MODULUS(both, l) * (MODULUS(own, l) / MODULUS(other, l)));
        }
        k->spread[i] = 0;
        EACH(l, LANES) {
            double size = MODULUS(pivot, l), gain = least[l] < INFINITY ? MAX(least[l] / size, 1) : 1;
            k->inverse[i * BLOCK + l] = gain * LANE(pivot.re, l);
            k->inverse[i * BLOCK + LANES + l] = gain * LANE(pivot.im, l);
            k->spread[i] = MAX(k->spread[i], beside[l] + gain * size);
        }
        INVERT(k->inverse + i * BLOCK);
        EACH(l, BLOCK) poison += k->inverse[i * BLOCK + l] - k->inverse[i * BLOCK + l];
    }
    return poison == 0;
}

/* Turn the right sides in r into residuals of the preconditioned systems. */
WIDE static void start_krylov(krylov_t *k, const double *weights)
{
    EACH_ROW(i) {
        pair rest = add_side(k, pair_of(0), i, 0, k->r);
        AT(k->r, i) = product_of(AT(k->inverse, i), add_multiple(AT(k->r, i), -1, rest));
        AT(k->x, i) = pair_of(0);
        k->weights[i] = weights[i] * k->spread[i];
    }
}

/* Write the solutions to t. */
WIDE static void finish_krylov(krylov_t *k)
{
    EACH_ROW_BACK(i) upper_row(k, i, AT(k->x, i));
}

/* Iterate until each lane's residual meets its target, and return the number of iterations.
 * That is above `most` if it gives up, as it does if a residual exceeds `reach` times its target:
 * rounding would then part the true residual from the one that is updated. */
WIDE static int advance_krylov(krylov_t *k, const double *targets, double reach, int most)
{
    int active[LANES], any = 0;
    double sizes[LANES] = {0};
    pair rho = pair_of(0), beta = rho, omega = rho;
    EACH_ROW(i) {
        AT(k->shadow, i) = multiple_of(k->weights[i], multiple_of(k->weights[i], AT(k->r, i)));
        AT(k->p, i) = AT(k->v, i) = pair_of(0);
        rho = add_inner(rho, AT(k->shadow, i), AT(k->r, i));
        note_size(sizes, k->weights[i], AT(k->r, i));
    }
    for (int count = 0;; count++, any = 0) {
        pair alpha, inner = pair_of(0), square = inner, next = inner;
        EACH(l, LANES) {
            if (!(sizes[l] <= reach * targets[l]) || !(fabs(LANE(rho.re, l)) < INFINITY))
                return most + 1;
            active[l] = sizes[l] > targets[l];
            any |= active[l], sizes[l] = 0;
        }
        if (!any || count > most)
            return count;
        EACH_ROW_BACK(i) {
            pair turned = subtract_product(AT(k->p, i), omega, AT(k->v, i));
            upper_row(k, i, AT(k->p, i) = add_product(AT(k->r, i), beta, turned));
        }
        EACH_ROW(i)
            inner = add_inner(inner, AT(k->shadow, i), AT(k->v, i) = lower_row(k, i, AT(k->p, i)));
        alpha = quotient_of(rho, inner, active);
        EACH_ROW_BACK(i)
            upper_row(k, i, AT(k->r, i) = subtract_product(AT(k->r, i), alpha, AT(k->v, i)));
        EACH_ROW(i) {
            pair q = AT(k->q, i) = lower_row(k, i, AT(k->r, i));
            pair weighted = multiple_of(k->weights[i] * k->weights[i], q);
            next = add_inner(next, weighted, AT(k->r, i));
            square = add_inner(square, weighted, q);
        }
        EACH(l, LANES) active[l] &= LANE(square.re, l) != 0; /* half an iteration may be exact */
        omega = quotient_of(next, square, active), next = pair_of(0);
        EACH_ROW(i) {
            pair r = AT(k->r, i);
            AT(k->x, i) = add_product(add_product(AT(k->x, i), alpha, AT(k->p, i)), omega, r);
            AT(k->r, i) = r = subtract_product(r, omega, AT(k->q, i));
            next = add_inner(next, AT(k->shadow, i), r);
            note_size(sizes, k->weights[i], r);
        }
        beta = quotient_of(next, product_of(inner, omega), active), rho = next;
    }
}

#endif
