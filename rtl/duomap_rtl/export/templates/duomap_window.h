/* A part of {{ prefix }}_model.c, beside duomap's fixed/window.py: the stage that places the window of a pass.
 *
 * With the sliced layer filtered out as noise, the enumerated layer alone has the metric -ae x^2 + 2 x me on each
 * axis. The window lies around the linear estimate, and that metric gives the LLRs of the bits outside it.
 */

/* The max-log LLR of bit n in that metric. */
static fixed lead_of(fixed ae, fixed me, int bits, int n)
{
    fixed best[2] = {ZERO, ZERO};
    bool seen[2] = {false, false};
    for (int index = 0; index < 1 << bits; index++) {
        fixed x = constant(2 * index + 1 - (1 << bits), bits), value = sub(times_two_to(mul(me, x), 1), mul(mul(ae, x), x));
        int side = label(index, bits, n);
        if (!seen[side] || at_least(value, best[side])) best[side] = value;
        seen[side] = true;
    }
    return sub(best[1], best[0]);
}

/* Sets the enumerated layer's `first`, `linear` and `cap`, and moves both layers' `matched` to the window's middle.
 *
 * ae and me are differences of large terms, so they are divided by the loaded b last. Until then they are too large
 * by its mantissa.
 */
static void window(layer *own, layer *sliced, const fixed g[2], bool *overflow)
{
    int bits = own->bits, size = 1 << bits;
    fixed loaded = narrow(&ENERGY, add(sliced->energy, of(LOADINGS[sliced->bits - 1], &ENERGY)), overflow), middle[2];
    quotient inverse = reciprocal(loaded, overflow);
    fixed determinant = sub(mul(own->energy, loaded), conjugate_product(g, g, 0));
    fixed ae = narrow(&FILTERED, times_two_to(determinant, -inverse.exponent), overflow);
    ae.code = larger(ae.code, 0); /* rounding can take it below */
    int64_t divisor = ae.code + narrow(&FILTERED, mul(inverse.mantissa, constant(3, 1)), overflow).code;
    for (int axis = 0; axis < 2; axis++) {
        fixed exact = sub(mul(own->matched[axis], loaded), conjugate_product(g, sliced->matched, axis));
        fixed me = narrow(&FILTERED, times_two_to(exact, -inverse.exponent), overflow);
        /* The estimate is me / (ae + 1.5), here in half steps between levels from the axis's end. A tie goes up. */
        int64_t estimate = larger(me.code + divisor, 0) * size / divisor;
        own->first[axis] = (int)smaller(larger(estimate + 1 - SEARCHED, 0) / 2, size - SEARCHED);
        middle[axis] = constant(2 * own->first[axis] + SEARCHED - size, bits);
        for (int n = 0; n <= bits - SEARCH_BITS; n++) {
            fixed lead = lead_of(ae, me, bits, n), rough = narrow(&LINEAR, lead.code < 0 ? negative(lead) : lead, overflow);
            own->linear[axis][n] = narrow(&LINEAR, mul(lead.code < 0 ? negative(rough) : rough, inverse.r), overflow);
        }
    }
    /* The nearest level that is not searched lies (SEARCHED + 1) / L from the middle. */
    fixed reach = narrow(&LINEAR, mul(ae, constant((SEARCHED + 1) * (SEARCHED + 1), 2 * bits)), overflow);
    own->cap = narrow(&LINEAR, add(mul(reach, inverse.r), constant(1, 0)), overflow);
    for (int axis = 0; axis < 2; axis++) {
        own->matched[axis] = narrow(&MATCHED, sub(own->matched[axis], mul(own->energy, middle[axis])), overflow);
        sliced->matched[axis] = narrow(&MATCHED, sub(sliced->matched[axis], product(g, middle, axis)), overflow);
    }
}
