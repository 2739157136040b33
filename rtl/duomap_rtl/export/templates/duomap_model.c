/* The bit-true model: a function for each stage, with the names of the Verilog and of duomap's fixed/stages.py.
 *
 * With L = 2^bits, an axis's levels are the odd multiples of 1/L. From `reciprocal` on, a stage serves one pass:
 * one layer is enumerated, and the other is sliced. Names follow the pass that enumerates layer 1: a and m1 belong
 * to the enumerated layer, b and m2 to the sliced one. Names in capitals are from {{ prefix }}_config.h.
 */
#include <string.h>

#include "{{ prefix }}_fixed.h"

enum { LEVELS = 1 << AXIS_BITS, SEARCHED = 1 << SEARCH_BITS };

/* y, h1 and h2 */
typedef struct {
    fixed vector[3][ANTENNAS][2];
} samples;

/* W = w * 2^exponent. It is lower triangular. */
typedef struct {
    fixed w[ANTENNAS][ANTENNAS][2];
    int exponent;
} whitener;

typedef struct {
    int bits; /* on each axis */
    fixed prior[2][AXIS_BITS];
    fixed energy, matched[2];
    int size, first[2]; /* when it is enumerated: how many levels of each axis, and from which */
    fixed linear[2][AXIS_BITS], cap;
} layer;

/* r * 2^-exponent */
typedef struct {
    fixed r;
    int exponent;
    fixed mantissa; /* of the divisor */
} quotient;

/* For each axis, entry 0 decides the sign. Entries 2^(n - 1) to 2^n - 1, ascending, decide bit n on the magnitude. */
typedef struct {
    int64_t code[2][LEVELS / 2];
} thresholds;

/* By the enumerated layer's I level and Q level: the sliced level's index on each axis, and the metric's code. */
typedef struct {
    uint8_t index[SEARCHED][SEARCHED][2];
    int64_t eta[SEARCHED][SEARCHED];
} candidates;

static inline fixed level(int index, int bits)
{
    return constant((2 * index + 1 - (1 << bits)) * (1 << (AXIS_BITS - bits)), AXIS_BITS);
}

/* The n-th level that a pass searches, from the middle of those. */
static inline fixed searched(const layer *own, int n) { return level(n + ((1 << own->bits) - own->size) / 2, own->bits); }

/* Bit n of a level's label, which is the Gray code of its index, inverted. */
static inline int label(int index, int bits, int n)
{
    int gray = index ^ (index >> 1);
    return 1 - ((gray >> (bits - 1 - n)) & 1);
}

/* The sum of the priors of a level's 1-bits. */
static fixed level_prior(const fixed *prior, int bits, int index)
{
    int64_t sum = 0;
    for (int n = 0; n < bits; n++)
        if (label(index, bits, n)) sum += prior[n].code;
    return of(sum, &PRIOR);
}

#if {{ PREFIX }}_GRAM
#include "{{ prefix }}_align.h"
#else
/* One part of a row of w times a vector. */
static fixed row_product(const whitener *matrix, int row, const samples *in, int n, int part)
{
    fixed sum = ZERO;
    for (int k = 0; k <= row; k++) sum = add(sum, product(matrix->w[row][k], in->vector[n][k], part));
    return sum;
}

#if {{ PREFIX }}_NOISE_ROWS
#include "{{ prefix }}_factor.h"
#endif

/* W y, and each layer's W h times its constellation's scale. */
static samples whiten(const samples *in, const whitener *matrix, const layer layers[2], bool *overflow)
{
    samples out;
    for (int n = 0; n < 3; n++)
        for (int row = 0; row < ANTENNAS; row++)
            for (int part = 0; part < 2; part++) {
                fixed exact = times_two_to(row_product(matrix, row, in, n, part), matrix->exponent);
                fixed white = narrow(&WHITE, exact, overflow);
                if (n > 0) white = narrow(&COLUMN, mul(white, of(SCALES[layers[n - 1].bits - 1], &SCALE)), overflow);
                out.vector[n][row][part] = white;
            }
    return out;
}

/* One part of p^H q, for two of the vectors. */
static fixed inner_product(const samples *in, int p, int q, int part)
{
    fixed sum = ZERO;
    for (int k = 0; k < ANTENNAS; k++) sum = add(sum, conjugate_product(in->vector[p][k], in->vector[q][k], part));
    return sum;
}

/* Each layer's |h|^2 and h^H y, and g = h2^H h1. */
static void gram(const samples *white, layer layers[2], fixed g[2], bool *overflow)
{
    for (int n = 0; n < 2; n++) {
        layers[n].energy = narrow(&ENERGY, inner_product(white, n + 1, n + 1, 0), overflow);
        for (int part = 0; part < 2; part++)
            layers[n].matched[part] = narrow(&MATCHED, inner_product(white, n + 1, 0, part), overflow);
    }
    for (int part = 0; part < 2; part++) g[part] = narrow(&CROSS, inner_product(white, 2, 1, part), overflow);
}
#endif

/* 1 / b, with r in (1/2, 1]. A zero counts as one step of its format. */
static quotient reciprocal(fixed b, bool *overflow)
{
    fixed clamped = of(larger(b.code, 1), &ENERGY);
    int exponent = octave(clamped) - 1;
    fixed mantissa = narrow(&MANTISSA, times_two_to(clamped, -exponent), overflow);
    fixed guess = of(SEEDS[(mantissa.code >> (mantissa.frac - TABLE_BITS)) - (1 << TABLE_BITS)], &SEED);
    for (int step = 0; step < NEWTON_STEPS; step++) {
        fixed residual = narrow(&RESIDUAL, sub(constant(1, 0), mul(mantissa, guess)), overflow);
        guess = narrow(&RECIPROCAL, add(guess, mul(guess, residual)), overflow);
    }
    quotient result = {guess, exponent, mantissa};
    return result;
}

#if {{ PREFIX }}_WINDOW
#include "{{ prefix }}_window.h"
#endif

#if {{ PREFIX }}_PRIORS
/* How far one axis's priors move the threshold of their first bit, times the curvature.
 *
 * The i-th level out on the side that the first prior favours meets the j-th on the other side. Gray labels mirror
 * about the threshold, so the deciding pair always has i <= j.
 */
static fixed move(const fixed *prior, int bits, fixed curvature, bool *overflow)
{
    int last = (1 << (bits - 1)) - 1;
    fixed first = prior[0].code < 0 ? negative(prior[0]) : prior[0], side[LEVELS / 2];
    for (int i = 0; i <= last; i++) side[i] = level_prior(prior + 1, bits - 1, last - i);
    int64_t nearest = INT64_MAX;
    for (int j = 0; j <= last; j++) {
        int64_t farthest = INT64_MIN;
        for (int i = 0; i <= j; i++) {
            fixed lead = sub(add(first, side[i]), side[j]);
            fixed d = add(times(curvature, j - i), times_two_to(mul(lead, of(INVERSES[i + j], &INVERSE)), -2));
            farthest = larger(farthest, narrow(&BOUNDARY, d, overflow).code);
        }
        nearest = smaller(nearest, farthest);
    }
    return of(nearest, &BOUNDARY);
}

/* The comparator tree's thresholds. All of one bit's thresholds have the same move, in alternate directions. */
static thresholds boundary(const layer *sliced, quotient inverse, bool *overflow)
{
    int bits = sliced->bits, held = max(inverse.exponent, WEAK_EXPONENT);
    fixed curvature = narrow(&CURVATURE, times_two_to(sliced->energy, -2 * bits), overflow);
    thresholds out;
    for (int axis = 0; axis < 2; axis++)
        for (int n = 0; n < bits; n++) {
            const fixed *prior = &sliced->prior[axis][n];
            fixed exact = mul(move(prior, bits - n, curvature, overflow), inverse.r);
            int64_t moved = narrow(&THRESHOLD, times_two_to(exact, bits - held), overflow).code;
            if (prior->code < 0) moved = -moved;
            int first = (1 << n) / 2;
            for (int node = 0; node < max(1, first); node++) {
                int64_t nominal = at(constant(n ? 2 * node + 1 : 0, n), THRESHOLD.frac);
                nominal = shift_down(nominal, held - inverse.exponent);
                bool one_is_above = n == 1 || node % 2 == 1;
                out.code[axis][first + node] = one_is_above ? nominal - moved : nominal + moved;
            }
        }
    return out;
}

/* The level index for Z, by one comparison per bit.
 *
 * A tie at the sign goes to the positive side, and a tie on the magnitude goes outward. A negative Z folds to its
 * ones' complement, which mirrors the interval that a floored code stands for.
 */
static inline int descend(fixed exact, const int64_t *table, int bits, bool *overflow)
{
    fixed z = narrow(&Z, exact, overflow);
    bool positive = at_least(z, of(table[0], &THRESHOLD));
    fixed folded = of(positive ? z.code : ~z.code, &Z);
    int node = 1;
    for (int n = 1; n < bits; n++) node = 2 * node + at_least(folded, of(table[node], &THRESHOLD));
    return positive ? node : (1 << bits) - 1 - node;
}

#else
/* The thresholds are evenly spaced, so the index is Z's leading bits. */
static inline int nearest(fixed z, int bits)
{
    int frac = max(z.frac, bits), half = 1 << (bits - 1);
    return (int)smaller(larger(shift_down(at(z, frac), frac - bits + 1), -half), half - 1) + half;
}
#endif

/* The sliced level's index for each candidate. */
static void slicer(const layer *own, const layer *sliced, const fixed g[2], candidates *grid, bool *overflow)
{
    quotient inverse = reciprocal(sliced->energy, overflow);
#if {{ PREFIX }}_PRIORS
    thresholds tree = boundary(sliced, inverse, overflow);
#endif
    fixed r = times_two_to(inverse.r, -max(inverse.exponent, WEAK_EXPONENT)), z_matched[2], z_cross[2];
    for (int part = 0; part < 2; part++) {
        z_matched[part] = narrow(&Z_MATCHED, mul(sliced->matched[part], r), overflow);
        z_cross[part] = narrow(&Z_CROSS, mul(g[part], r), overflow);
    }
    for (int i = 0; i < own->size; i++)
        for (int q = 0; q < own->size; q++) {
            fixed s[2] = {searched(own, i), searched(own, q)};
            for (int axis = 0; axis < 2; axis++) {
                fixed z = sub(z_matched[axis], product(z_cross, s, axis));
#if {{ PREFIX }}_PRIORS
                grid->index[i][q][axis] = (uint8_t)descend(z, tree.code[axis], sliced->bits, overflow);
#else
                grid->index[i][q][axis] = (uint8_t)nearest(z, sliced->bits);
#endif
            }
        }
}

/* P - |h|^2 x^2, for the level of one axis that has this index. In a window, x counts from the middle. */
static fixed level_term(const layer *each, int axis, int index, fixed x, bool *overflow)
{
    fixed square = narrow(&SQUARE, mul(mul(each->energy, x), x), overflow);
    return sub(level_prior(each->prior[axis], each->bits, index), square);
}

/* eta for each candidate.
 *
 * Over both axes, eta = [P1(x1) - a x1^2 + 2 x1 m1] + [P2(x2) - b x2^2 + 2 x2 u] with u = m2 - g s1. The last term
 * is split at a fixed level c: 2 (x2 - c) u stays, and 2 c u, being linear in s1, moves into m1. What is left of it
 * is the same for all candidates and cancels in the LLRs.
 */
static void metric(const layer *own, const layer *sliced, const fixed g[2], candidates *grid, bool *overflow)
{
    fixed c = constant(2 * ANCHOR_INDEX + (1 << (AXIS_BITS - sliced->bits)) - LEVELS, AXIS_BITS), corner[2] = {c, c};
    fixed outer[2][LEVELS], inner[2][LEVELS];
    for (int axis = 0; axis < 2; axis++) {
        fixed m1 = sub(own->matched[axis], conjugate_product(g, corner, axis));
        for (int n = 0; n < own->size; n++) {
            fixed x = searched(own, n), term = level_term(own, axis, own->first[axis] + n, x, overflow);
            outer[axis][n] = narrow(&OUTER, add(term, times_two_to(mul(m1, x), 1)), overflow);
        }
        for (int n = 0; n < 1 << sliced->bits; n++) inner[axis][n] = level_term(sliced, axis, n, level(n, sliced->bits), overflow);
    }
    for (int i = 0; i < own->size; i++)
        for (int q = 0; q < own->size; q++) {
            fixed s[2] = {searched(own, i), searched(own, q)}, eta = add(outer[0][i], outer[1][q]);
            for (int axis = 0; axis < 2; axis++) {
                int index = grid->index[i][q][axis];
                fixed u = narrow(&U, sub(sliced->matched[axis], product(g, s, axis)), overflow);
                fixed linear = times_two_to(mul(sub(level(index, sliced->bits), c), u), 1);
                eta = add(eta, add(inner[axis][index], linear));
            }
            grid->eta[i][q] = narrow(&METRIC, eta, overflow).code;
        }
}

/* The enumerated layer's LLRs, in the order of its bits: even ones are on I. */
static void maxtree(const candidates *grid, const layer *own, bool extrinsic, int64_t *llr, bool *overflow)
{
    int bits = own->bits;
    for (int axis = 0; axis < 2; axis++) {
        int64_t per_level[LEVELS];
        for (int n = 0; n < own->size; n++) {
            per_level[n] = INT64_MIN;
            for (int k = 0; k < own->size; k++)
                per_level[n] = larger(per_level[n], axis == 0 ? grid->eta[n][k] : grid->eta[k][n]);
        }
        for (int bit = 0; bit < bits; bit++) {
            int64_t best[2] = {INT64_MIN, INT64_MIN};
            for (int n = 0; n < own->size; n++) {
                int value = label(own->first[axis] + n, bits, bit);
                best[value] = larger(best[value], per_level[n]);
            }
            bool outside = best[0] == INT64_MIN || best[1] == INT64_MIN;
            fixed gap = outside ? own->linear[axis][bit] : sub(of(best[1] - best[0], &METRIC), own->prior[axis][bit]);
            if (CAPS && bits > SEARCH_BITS && !outside) {
                if (at_least(gap, own->cap)) gap = own->cap;
                if (at_least(negative(own->cap), gap)) gap = negative(own->cap);
            }
            llr[2 * bit + axis] = narrow(&LLR, extrinsic ? gap : add(gap, own->prior[axis][bit]), overflow).code;
        }
    }
}

/* An order code past the highest counts as the highest. */
static void read_layer(const uint8_t *in, int n, layer *out, bool *overflow)
{
    int order = (int)get(in, IN_ORDER[n]);
    if (order >= AXIS_BITS) *overflow = true;
    memset(out, 0, sizeof *out);
    out->bits = min(order + 1, AXIS_BITS);
    out->size = min(1 << out->bits, SEARCHED);
    for (int bit = 0; bit < 2 * AXIS_BITS; bit++) out->prior[bit % 2][bit / 2] = of(get(in, IN_PRIOR[n][bit]), &PRIOR);
}

#if !{{ PREFIX }}_GRAM
static samples read_samples(const uint8_t *in)
{
    samples out;
    for (int k = 0; k < ANTENNAS; k++)
        for (int part = 0; part < 2; part++) {
            out.vector[0][k][part] = of(get(in, IN_Y[k][part]), &Y);
            for (int n = 0; n < 2; n++) out.vector[n + 1][k][part] = of(get(in, IN_H[n][k][part]), &H);
        }
    return out;
}

#if !{{ PREFIX }}_NOISE_ROWS || {{ PREFIX }}_FACTORED
static whitener read_whitener(const uint8_t *in, const format *form)
{
    whitener out;
    for (int row = 0; row < ANTENNAS; row++)
        for (int k = 0; k < ANTENNAS; k++)
            for (int part = 0; part < 2; part++) out.w[row][k][part] = of(get(in, IN_W[row][k][part]), form);
    out.exponent = LOWEST_EXPONENT + (int)get(in, IN_EXPONENT);
    return out;
}
#endif

/* The stages up to `gram`. */
static void from_samples(const uint8_t *in, layer layers[2], fixed cross[2], bool *overflow)
{
    samples given = read_samples(in);
#if {{ PREFIX }}_FACTORED
    whitener matrix = read_whitener(in, &WEIGHT);
    if (get(in, IN_NOISE_OVERFLOW)) *overflow = true;
#elif {{ PREFIX }}_NOISE_ROWS
    whitener matrix = factor(in, overflow);
#else
    whitener matrix = read_whitener(in, &W);
#endif
#if {{ PREFIX }}_NOISE_ROWS
    limit(&given, &matrix, overflow);
#endif
    samples white = whiten(&given, &matrix, layers, overflow);
    gram(&white, layers, cross, overflow);
}
#endif

void {{ prefix }}_model(const uint8_t *in, uint8_t *out)
{
    bool overflow = get(in, IN_OVERFLOW) != 0, extrinsic = get(in, IN_EXTRINSIC) != 0;
    layer layers[2];
    fixed cross[2];
    for (int n = 0; n < 2; n++) read_layer(in, n, &layers[n], &overflow);
#if {{ PREFIX }}_GRAM
    align(in, layers, cross, &overflow);
#else
    from_samples(in, layers, cross, &overflow);
#endif

    memset(out, 0, {{ PREFIX }}_OUT_BYTES);
    for (int pass = 0; pass < 2; pass++) {
        layer own = layers[pass], sliced = layers[1 - pass];
        fixed g[2] = {cross[0], pass == 0 ? cross[1] : negative(cross[1])};
        candidates grid;
        int64_t llr[2 * AXIS_BITS];
#if {{ PREFIX }}_WINDOW
        if (own.bits > SEARCH_BITS) window(&own, &sliced, g, &overflow);
#endif
        slicer(&own, &sliced, g, &grid, &overflow);
        metric(&own, &sliced, g, &grid, &overflow);
        maxtree(&grid, &own, extrinsic, llr, &overflow);
        for (int bit = 0; bit < 2 * own.bits; bit++) put(out, OUT_LLR[pass][bit], llr[bit]);
    }
    put(out, OUT_OVERFLOW, overflow);
}
