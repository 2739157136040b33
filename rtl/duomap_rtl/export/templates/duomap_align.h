/* Part of {{ prefix }}_model.c, for a detector that takes the Gram terms: the stage that checks, limits and scales them. */

/* Whether the matrix stays indefinite when its diagonal gets back the most that rounding could take. */
static bool is_impossible(const int64_t energy[2], const int64_t g[2])
{
    int64_t allowance = ((larger(energy[0], 0) | larger(energy[1], 0)) >> ALLOWED_SHARE_BITS) + ALLOWED_STEPS;
    int64_t a = energy[0] + allowance, b = energy[1] + allowance;
    return a < 0 || b < 0 || a * b < g[0] * g[0] + g[1] * g[1];
}

/* The octave that the limit goes by, for one layer. The passes divide by its energy, so |g|^2 and |m|^2 over that
 * count too. For a real channel they are at most the other layer's energy and that of y.
 */
static int load(int64_t energy, const int64_t g[2], const int64_t m[2])
{
    int own = octave(of(energy, &GRAM)), others = -NO_LIMIT;
    for (int part = 0; part < 2; part++)
        others = max(others, max(octave(of(g[part], &GRAM)), octave(of(shift_down(m[part], MATCHED_OCTAVES), &GRAM))));
    return max(own, 2 * others - 1 - own);
}

/* Too strong a tone gets a lower exponent, and a matrix that no channel could give becomes zero. Both set the flag.
 * An energy counts as one step at least if its layer has any other term, and never as negative.
 */
static void align(const uint8_t *in, layer layers[2], fixed cross[2], bool *overflow)
{
    int64_t given[4][2], *energy = given[0], *g = given[1];
    for (int row = 0; row < 4; row++)
        for (int part = 0; part < 2; part++) given[row][part] = get(in, IN_GRAM[row][part]);
    bool impossible = is_impossible(energy, g);
    int wanted = (int)get(in, IN_EXPONENT), shift = wanted;
    fixed scale[2];
    for (int n = 0; n < 2; n++) {
        const int64_t *m = given[2 + n];
        energy[n] = larger(energy[n], g[0] || g[1] || m[0] || m[1]);
        shift = min(shift, LIMIT_OCTAVE - load(energy[n], g, m));
        scale[n] = of(impossible ? 0 : SCALES[layers[n].bits - 1], &SCALE);
    }
    if (impossible || shift < wanted) *overflow = true;
    for (int n = 0; n < 2; n++) {
        fixed own = times_two_to(scale[n], shift);
        layers[n].energy = narrow(&ENERGY, mul(mul(of(energy[n], &GRAM), own), scale[n]), overflow);
        for (int part = 0; part < 2; part++)
            layers[n].matched[part] = narrow(&MATCHED, mul(of(given[2 + n][part], &GRAM), own), overflow);
    }
    for (int part = 0; part < 2; part++)
        cross[part] = narrow(&CROSS, times_two_to(mul(mul(of(g[part], &GRAM), scale[0]), scale[1]), shift), overflow);
}
