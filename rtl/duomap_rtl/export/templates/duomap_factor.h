/* A part of {{ prefix }}_model.c, beside duomap's fixed/factor.py: the first stage of a detector that takes the noise's
 * variance or covariance, which makes `whiten`'s matrix.
 *
 * A variance is a covariance C of one antenna. Elimination finds a lower-triangular T whose rows see uncorrelated
 * noise, and each row is then scaled to unit noise power.
 */

enum { ROWS = {{ PREFIX }}_NOISE_ROWS };

/* Only the lower triangle is used. */
typedef struct {
    fixed entry[ROWS][ROWS][2];
} triangle;

/* Row k of T sees the noise power T[k][k] * m[k] * 4^-power[k]. */
typedef struct {
    triangle t;
    fixed m[ROWS];
    int power[ROWS];
} elimination;

static triangle read_noise(const uint8_t *in)
{
    triangle out;
    for (int row = 0; row < ROWS; row++)
        for (int k = 0; k < ROWS; k++)
            for (int part = 0; part < 2; part++) out.entry[row][k][part] = of(get(in, IN_NOISE[row][k][part]), &NOISE);
    return out;
}

/* The n that brings value * 4^n into [1/4, 1), for a value in (0, 1). */
static int headroom(fixed value) { return floor_half(-octave(value)); }

static bool is_below(fixed value, int power) { return value.code < two_to(value.frac + power); }

/* Multiplies C by 4^n, so that its largest diagonal entry lies in [1/4, 1), and returns n. */
static int normalise(triangle *c, bool *overflow)
{
    int64_t largest = 0;
    for (int k = 0; k < ROWS; k++) largest = larger(largest, c->entry[k][k][0].code);
    int power = headroom(of(largest, &NOISE));
    for (int row = 0; row < ROWS; row++)
        for (int k = 0; k <= row; k++)
            for (int part = 0; part < 2; part++)
                c->entry[row][k][part] = narrow(&SCHUR, times_two_to(c->entry[row][k][part], 2 * power), overflow);
    return power;
}

#if {{ PREFIX }}_NOISE_ROWS > 1
/* Takes pivot k out of the later rows of C and T.
 *
 * A step does not divide by its pivot. It multiplies all else by the pivot's mantissa m, and then by 1, 2 or 4,
 * which keeps the product of those factors, T's diagonal, in [1/4, 1].
 */
static void eliminate_column(triangle *c, triangle *t, int k, fixed m, int power, bool *overflow)
{
    int boost = 0;
    if (is_below(m, -1)) boost++;
    if (is_below(t->entry[k][k][0], -1)) boost++;
    fixed below[ROWS][2];
    for (int row = k + 1; row < ROWS; row++) {
        fixed keep = narrow(&ELIMINATOR, times_two_to(m, boost), overflow), take[2];
        for (int part = 0; part < 2; part++) {
            below[row][part] = narrow(&SCHUR, times_two_to(c->entry[row][k][part], power), overflow);
            take[part] = narrow(&ELIMINATOR, times_two_to(below[row][part], power + boost), overflow);
        }
        for (int part = 0; part < 2; part++) {
            for (int n = k + 1; n <= row; n++) {
                fixed left = sub(mul(m, c->entry[row][n][part]), conjugate_product(below[n], below[row], part));
                c->entry[row][n][part] = narrow(&SCHUR, times_two_to(left, boost), overflow);
            }
            for (int n = 0; n <= row; n++) {
                fixed left = sub(mul(keep, t->entry[row][n][part]), product(take, t->entry[k][n], part));
                t->entry[row][n][part] = narrow(&ELIMINATOR, left, overflow);
            }
        }
    }
}
#endif

/* A pivot below the floor is raised to it, and sets the flag. */
static elimination eliminate(triangle c, bool *overflow)
{
    elimination out;
    for (int row = 0; row < ROWS; row++)
        for (int k = 0; k < ROWS; k++) {
            out.t.entry[row][k][0] = constant(row == k ? two_to(ELIMINATOR_FRAC) : 0, ELIMINATOR_FRAC);
            out.t.entry[row][k][1] = constant(0, ELIMINATOR_FRAC);
        }
    for (int k = 0; k < ROWS; k++) {
        if (c.entry[k][k][0].code < PIVOT_FLOOR) *overflow = true;
        fixed pivot = of(larger(c.entry[k][k][0].code, PIVOT_FLOOR), &SCHUR);
        out.power[k] = headroom(pivot);
        out.m[k] = times(pivot, two_to(2 * out.power[k]));
#if {{ PREFIX }}_NOISE_ROWS > 1
        eliminate_column(&c, &out.t, k, out.m[k], out.power[k], overflow);
#endif
    }
    return out;
}

/* 1 / sqrt(t * m) with r in (1/2, 1], for t in [1/4, 1] and m in [1/4, 1). */
static quotient inverse_root(fixed t, fixed m, bool *overflow)
{
    fixed exact = mul(narrow(&RADICAND, t, overflow), narrow(&RADICAND, times_two_to(m, 2), overflow));
    int power = is_below(exact, 0) ? 1 : 0; /* of four, which brings the product into [1, 4) */
    fixed x = narrow(&RADICAND, times_two_to(exact, 2 * power), overflow);
    int64_t address = (x.code >> (x.frac + 2 - ROOT_TABLE_BITS)) - (1 << (ROOT_TABLE_BITS - 2));
    fixed guess = of(ROOT_SEEDS[address], &ROOT_SEED);
    for (int step = 0; step < NEWTON_STEPS; step++) {
        fixed residual = narrow(&ROOT_RESIDUAL, sub(constant(1, 0), mul(x, mul(guess, guess))), overflow);
        guess = narrow(&ROOT, add(guess, times_two_to(mul(guess, residual), -1)), overflow);
    }
    quotient result = {guess, -1 - power, x};
    return result;
}

/* The largest e for which w * 2^e leaves y, h1 and h2 within the energy that later stages hold.
 *
 * The energies come from a few leading bits. What is lost in their rounding counts as that large.
 */
static int highest_exponent(samples in, whitener matrix, bool *overflow)
{
    int frac = max(Y.frac, H.frac), top = -frac;
    for (int n = 0; n < 3; n++)
        for (int k = 0; k < ANTENNAS; k++)
            for (int part = 0; part < 2; part++) top = max(top, octave(constant(at(in.vector[n][k][part], frac), frac)));
    for (int k = 0; k < ANTENNAS; k++)
        for (int part = 0; part < 2; part++) {
            for (int n = 0; n < 3; n++)
                in.vector[n][k][part] = narrow(&COARSE, times_two_to(in.vector[n][k][part], -top), overflow);
            for (int row = k; row < ANTENNAS; row++)
                matrix.w[row][k][part] = narrow(&COARSE, matrix.w[row][k][part], overflow);
        }
    int64_t load = Y_OVER_COLUMN * two_to(LEAST_ENERGY_BITS);
    for (int n = 0; n < 3; n++) {
        int64_t energy = 0;
        for (int row = 0; row < ANTENNAS; row++)
            for (int part = 0; part < 2; part++) {
                int64_t white = narrow(&ESTIMATE, row_product(&matrix, row, &in, n, part), overflow).code;
                energy += white * white;
            }
        /* Two corner symbols in phase give y twelve times a column's energy. */
        load = larger(load, n == 0 ? energy : Y_OVER_COLUMN * energy);
    }
    fixed share = mul(constant(load, 2 * ESTIMATE.frac), constant(INVERSE_LIMIT, INVERSE_LIMIT_FRAC));
    return floor_half(-octave(share)) - top;
}

/* The W that whitens the noise of a word. An exponent past its range is lowered, and sets the flag. */
static whitener factor(const uint8_t *in, bool *overflow)
{
    triangle c = read_noise(in);
    int normalising = normalise(&c, overflow), top = -NO_LIMIT;
    elimination rows = eliminate(c, overflow);
    quotient root[ROWS];
    for (int row = 0; row < ROWS; row++) {
        root[row] = inverse_root(rows.t.entry[row][row][0], rows.m[row], overflow);
        root[row].exponent -= rows.power[row];
        for (int k = 0; k <= row; k++)
            for (int part = 0; part < 2; part++) top = max(top, octave(rows.t.entry[row][k][part]) - root[row].exponent);
    }
    if (top > HIGHEST_TOP) *overflow = true;

    whitener out;
    for (int row = 0; row < ANTENNAS; row++)
        for (int k = 0; k < ANTENNAS; k++)
            for (int part = 0; part < 2; part++) {
                /* A variance gives every antenna the same diagonal entry. */
                int own = min(row, ROWS - 1);
                fixed t = rows.t.entry[own][min(k, ROWS - 1)][part];
                if (ROWS == 1 && k != row) t = constant(0, 0);
                fixed aligned = narrow(&WEIGHT, times_two_to(t, -root[own].exponent - top), overflow);
                out.w[row][k][part] = narrow(&WEIGHT, mul(aligned, root[own].r), overflow);
            }
    int wanted = LOWEST_EXPONENT + (int)get(in, IN_NOISE_EXPONENT) + normalising + top;
    out.exponent = min(wanted, HIGHEST_EXPONENT);
    if (out.exponent != wanted) *overflow = true;
    return out;
}

/* Too strong a tone gets a lower exponent, and sets the flag. */
static void limit(const samples *in, whitener *matrix, bool *overflow)
{
    int wanted = matrix->exponent;
    matrix->exponent = min(max(min(wanted, highest_exponent(*in, *matrix, overflow)), LOWEST_EXPONENT), HIGHEST_EXPONENT);
    if (matrix->exponent != wanted) *overflow = true;
}

#if {{ PREFIX }}_FACTORED
void {{ prefix }}_factor(const uint8_t *covariance, uint8_t *noise_word)
{
    bool overflow = false;
    whitener made = factor(covariance, &overflow);
    memset(noise_word, 0, {{ PREFIX }}_NOISE_WORD_BYTES);
    for (int row = 0; row < ROWS; row++)
        for (int k = 0; k <= row; k++)
            for (int part = 0; part < 2; part++) put(noise_word, WORD_W[row][k][part], made.w[row][k][part].code);
    put(noise_word, WORD_EXPONENT, made.exponent - LOWEST_EXPONENT);
    put(noise_word, WORD_NOISE_OVERFLOW, overflow);
}
#endif
