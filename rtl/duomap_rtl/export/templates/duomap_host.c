/* Between floating-point tones and words: what a modem does around the detector.
 *
 * The words equal those of duomap's detect_fixed wherever a double is IEEE 754's and each operation is rounded.
 * So do not build this file with -ffast-math.
 */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("fp-contract=off")
#else
#pragma STDC FP_CONTRACT OFF
#endif

#include <math.h>
#include <string.h>

#include "{{ prefix }}_fixed.h"

typedef {{ prefix }}_complex number;

typedef struct {
    number entry[ANTENNAS][ANTENNAS];
} matrix;

/* A fixed gain's power of two, or this for a gain that fills the ports. */
enum { FILLING = NO_LIMIT };

static number make(double re, double im)
{
    number z = {re, im};
    return z;
}

static number plus(number a, number b) { return make(a.re + b.re, a.im + b.im); }
static number minus(number a, number b) { return make(a.re - b.re, a.im - b.im); }
static number by(number a, number b) { return make(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re); }
static number by_real(number a, double b) { return make(a.re * b, a.im * b); }
static number conjugate(number a) { return make(a.re, -a.im); }
static number scaled(number a, int power) { return make(ldexp(a.re, power), ldexp(a.im, power)); }
static double power_of(number a) { return a.re * a.re + a.im * a.im; }
static double peak_of(number a) { return fmax(fabs(a.re), fabs(a.im)); }
static bool is_finite(number a) { return isfinite(a.re) && isfinite(a.im); }

/* The n with 2^(n - 1) <= value < 2^n. */
static int exponent_of(double value)
{
    int exponent;
    frexp(value, &exponent);
    return exponent;
}

/* Bits on each axis, or 0 for an order that the detector does not serve. */
static int axis_bits(int qam)
{
    for (int bits = 1; bits <= AXIS_BITS; bits++)
        if (qam == 1 << (2 * bits)) return bits;
    return 0;
}

/* The largest power of two that leaves a peak below the format's top. */
static int gain_for(double peak, const format *form)
{
    int exponent, room;
    double mantissa = frexp(peak, &exponent), limit = frexp((double)form->high, &room);
    if (!(peak > 0)) return NO_LIMIT;
    int gain = room - form->frac - exponent;
    return mantissa >= limit ? gain - 1 : gain;
}

static int64_t quantise(double value, const format *form)
{
    double steps = fmin(fmax(ldexp(value, form->frac), (double)form->low), (double)form->high);
    if (form->rounding == HALF_EVEN) return (int64_t)rint(steps);
    if (form->rounding == TOWARD_ZERO) return (int64_t)steps;
    return (int64_t)floor(form->rounding == HALF_UP ? steps + 0.5 : steps);
}

static void put_number(uint8_t *in, const field place[2], number value, int power, const format *form)
{
    put(in, place[0], quantise(scaled(value, power).re, form));
    put(in, place[1], quantise(scaled(value, power).im, form));
}

/* An entry of the covariance, as the mean of its two triangles. */
static number covariance(const {{ prefix }}_tone *tone, int row, int k)
{
    if (tone->noise_var != 0) return make(row == k ? tone->noise_var : 0, 0);
    number lower = tone->noise_cov[row][k];
    return plus(lower, by_real(minus(conjugate(tone->noise_cov[k][row]), lower), 0.5));
}

/* The lower-triangular W with W C W^H = I, which is the inverse of C's Cholesky factor. False if there is none. */
static bool whitening(const {{ prefix }}_tone *tone, matrix *w)
{
    for (int row = 0; row < tone->antennas; row++) {
        number cholesky[ANTENNAS];
        double diagonal = covariance(tone, row, row).re, pivot = diagonal;
        for (int j = 0; j < row; j++) {
            cholesky[j] = make(0, 0);
            for (int k = 0; k <= j; k++)
                cholesky[j] = plus(cholesky[j], by(covariance(tone, row, k), conjugate(w->entry[j][k])));
            pivot -= power_of(cholesky[j]);
        }
        /* A smaller pivot is rounding error. */
        if (!(pivot > ldexp(fabs(diagonal), -46))) return false;
        double inverse = 1 / sqrt(pivot);
        w->entry[row][row] = make(inverse, 0);
        for (int k = 0; k < row; k++) {
            number sum = make(0, 0);
            for (int j = k; j < row; j++) sum = minus(sum, by(cholesky[j], w->entry[j][k]));
            w->entry[row][k] = by_real(sum, inverse);
        }
    }
    return true;
}

/* Finds W, or else returns what is wrong with the noise. The tolerances pass single precision. */
static const char *factor_noise(const {{ prefix }}_tone *tone, matrix *w)
{
    bool given = false, hermitian = true, white = true;
    double first = tone->noise_cov[0][0].re;
    for (int row = 0; row < tone->antennas; row++)
        for (int k = 0; k < tone->antennas; k++) {
            number entry = tone->noise_cov[row][k], gap = minus(entry, conjugate(tone->noise_cov[k][row]));
            double room = sqrt(fabs(tone->noise_cov[row][row].re)) * sqrt(fabs(tone->noise_cov[k][k].re));
            if (!is_finite(entry)) return "noise_cov: holds NaN or infinity";
            if (peak_of(entry) > 0) given = true;
            if (fabs(gap.re) + fabs(gap.im) > 1e-5 * room) hermitian = false;
            if (hypot(row == k ? entry.re - first : entry.re, entry.im) > 1e-6 * first) white = false;
        }
    if (given == (tone->noise_var != 0)) return "noise_var, noise_cov: give exactly one of them";
    if (!given && !(tone->noise_var > 0 && isfinite(tone->noise_var))) return "noise_var: must be positive and finite";
    if (!hermitian) return "noise_cov: is not Hermitian";
    if (!whitening(tone, w)) return "noise_cov: is not positive definite";
    if ({{ PREFIX }}_NOISE_ROWS == 1 && !white) return "noise_cov: is not white, and this detector takes only a variance";
    return NULL;
}

/* The same for all of y, h and the noise. */
static const char *sample_fault(const {{ prefix }}_tone *tone, matrix *w)
{
    if (tone->antennas < 2 || tone->antennas > ANTENNAS) return "antennas: must be 2 to {{ PREFIX }}_ANTENNAS";
    for (int k = 0; k < tone->antennas; k++) {
        if (!is_finite(tone->y[k])) return "y: holds NaN or infinity";
        if (!is_finite(tone->h[k][0]) || !is_finite(tone->h[k][1])) return "h: holds NaN or infinity";
    }
    return factor_noise(tone, w);
}

/* Clears the word and writes its orders and priors, or else returns what is wrong with those. */
static const char *start_word(const {{ prefix }}_tone *tone, uint8_t *in)
{
    int bits[2] = {axis_bits(tone->qam[0]), axis_bits(tone->qam[1])};
    if (!bits[0] || !bits[1]) return "qam: must be a power of 4, from 4 to {{ PREFIX }}_MAX_QAM";
    for (int bit = 0; bit < 2 * (bits[0] + bits[1]); bit++) {
        if (isnan(tone->prior[bit])) return "prior: holds NaN";
        if (!{{ PREFIX }}_PRIORS && tone->prior[bit] != 0) return "prior: is not all zero, and this detector takes no priors";
    }
    memset(in, 0, {{ PREFIX }}_IN_BYTES);
    const double *prior = tone->prior;
    for (int n = 0; n < 2; n++) {
        for (int bit = 0; bit < 2 * bits[n]; bit++) put(in, IN_PRIOR[n][bit], quantise(*prior++, &PRIOR));
        put(in, IN_ORDER[n], bits[n] - 1);
    }
    put(in, IN_EXTRINSIC, tone->extrinsic != 0);
    return NULL;
}

#if {{ PREFIX }}_GRAM
/* Takes a power of two out of h1, h2 and y, where their squares could leave the range of doubles. */
static int normalise(number vectors[][3], int antennas)
{
    double peak = 0;
    for (int row = 0; row < antennas; row++)
        for (int n = 0; n < 3; n++) peak = fmax(peak, peak_of(vectors[row][n]));
    int power = peak > 1e-100 && peak < 1e100 ? 0 : exponent_of(peak);
    for (int row = 0; row < antennas; row++)
        for (int n = 0; n < 3; n++) vectors[row][n] = scaled(vectors[row][n], -power);
    return power;
}

/* a + j b, g, m1 and m2, from y, h and W. It returns the power of two that they lack. */
static int formed_terms(const {{ prefix }}_tone *tone, const matrix *w, number terms[4])
{
    number v[ANTENNAS][3];
    for (int row = 0; row < tone->antennas; row++)
        for (int n = 0; n < 3; n++) v[row][n] = n < 2 ? tone->h[row][n] : tone->y[row];
    int power = normalise(v, tone->antennas);
    for (int row = tone->antennas - 1; row >= 0; row--)
        for (int n = 0; n < 3; n++) {
            number sum = make(0, 0);
            for (int k = 0; k <= row; k++) sum = plus(sum, by(w->entry[row][k], v[k][n]));
            v[row][n] = sum;
        }
    power += normalise(v, tone->antennas);
    for (int n = 0; n < 4; n++) terms[n] = make(0, 0);
    for (int row = 0; row < tone->antennas; row++) {
        terms[0] = plus(terms[0], make(power_of(v[row][0]), power_of(v[row][1])));
        terms[1] = plus(terms[1], by(conjugate(v[row][1]), v[row][0]));
        for (int n = 0; n < 2; n++) terms[2 + n] = plus(terms[2 + n], by(conjugate(v[row][n]), v[row][2]));
    }
    return 2 * power;
}

/* The same from `gram` and `matched`, or else what is wrong with those. The tolerance passes a fixed-point matrix. */
static const char *given_terms(const {{ prefix }}_tone *tone, number terms[4])
{
    const number *m = tone->matched, lower = tone->gram[1][0], gap = minus(conjugate(tone->gram[0][1]), lower);
    const number a = tone->gram[0][0], b = tone->gram[1][1];
    if (!is_finite(a) || !is_finite(b) || !is_finite(gap)) return "gram: holds NaN or infinity";
    if (!is_finite(m[0]) || !is_finite(m[1])) return "matched: holds NaN or infinity";
    double room = ldexp(fmax(fmax(a.re, b.re), 0), -9) + ldexp(fmax(hypot(m[0].re, m[0].im), hypot(m[1].re, m[1].im)) + 1, -13);
    if (fmax(hypot(gap.re, gap.im), 2 * fmax(fabs(a.im), fabs(b.im))) > room) return "gram: is not Hermitian";
    terms[0] = make(a.re, b.re);
    terms[1] = plus(lower, by_real(gap, 0.5));
    for (int n = 0; n < 2; n++) terms[2 + n] = m[n];
    return NULL;
}

/* The word gets the least exponent with which its terms fit. The detector does the limiting. */
const char *{{ prefix }}_pack(const {{ prefix }}_tone *tone, uint8_t *in)
{
    number terms[4];
    matrix w;
    const char *fault = tone->antennas ? sample_fault(tone, &w) : given_terms(tone, terms);
    if (fault || (fault = start_word(tone, in))) return fault;
    int lacking = tone->antennas ? formed_terms(tone, &w, terms) : 0, power = lacking;
    for (int n = 0; n < 4; n++) power = min(power, gain_for(peak_of(terms[n]), &GRAM));
    for (int n = 0; n < 4; n++) put_number(in, IN_GRAM[n], terms[n], power, &GRAM);
    put(in, IN_EXPONENT, min(lacking - power, HIGHEST_EXPONENT));
    put(in, IN_OVERFLOW, lacking - power > HIGHEST_EXPONENT);
    return NULL;
}
#else
static int sample_gain(const {{ prefix }}_tone *tone, int k)
{
    return min(gain_for(peak_of(tone->y[k]), &Y), gain_for(fmax(peak_of(tone->h[k][0]), peak_of(tone->h[k][1])), &H));
}

/* y and h times 2^gain. Antenna k goes in own[k] octaves lower. */
static void put_samples(uint8_t *in, const {{ prefix }}_tone *tone, int gain, const int *own)
{
    for (int k = 0; k < tone->antennas; k++) {
        put_number(in, IN_Y[k], tone->y[k], gain - own[k], &Y);
        for (int n = 0; n < 2; n++) put_number(in, IN_H[n][k], tone->h[k][n], gain - own[k], &H);
    }
}

static double column_peak(const {{ prefix }}_tone *tone, const matrix *w, int k)
{
    double peak = 0;
    for (int row = k; row < tone->antennas; row++) peak = fmax(peak, peak_of(w->entry[row][k]));
    return peak;
}

/* Whether an interferer is so far above the noise that the word's bits cannot tell the noise. */
static bool is_too_uneven(const {{ prefix }}_tone *tone, const matrix *w, const int *own)
{
    double peak = 0, loudest = 0;
    for (int k = 0; k < tone->antennas; k++) {
        peak = fmax(peak, ldexp(column_peak(tone, w, k), own[k]));
        loudest = fmax(loudest, ldexp(covariance(tone, k, k).re, -2 * own[k]));
    }
    return peak * loudest * peak > SPREAD_LIMIT;
}

#if {{ PREFIX }}_NOISE_ROWS
/* Writes y and h to one word and the noise to another, which may be the same, and returns the flag.
 * The detector does the limiting.
 *
 * The noise's mantissas fill their port, and y and h theirs unless the noise would then exceed y's full scale. An
 * antenna that the tone lacks gets the noise of the first.
 */
static bool put_with_noise(uint8_t *in, uint8_t *noise, const {{ prefix }}_tone *tone, const matrix *w, int fixed_gain)
{
    int octaves[ANTENNAS], w_octaves[ANTENNAS], own[ANTENNAS];
    int strongest = -NO_LIMIT, loudest = -NO_LIMIT, gain = NO_LIMIT;
    for (int k = 0; k < tone->antennas; k++) {
        int row = min(k, {{ PREFIX }}_NOISE_ROWS - 1);
        octaves[k] = exponent_of(covariance(tone, row, row).re);
        w_octaves[k] = exponent_of(column_peak(tone, w, k));
        strongest = max(strongest, w_octaves[k]);
    }
    for (int k = 0; k < tone->antennas; k++) {
        own[k] = fixed_gain != FILLING ? 0 : max(strongest - w_octaves[k] - SPARE_OCTAVES, 0);
        loudest = max(loudest, octaves[k] - 2 * own[k]);
        gain = min(gain, sample_gain(tone, k) + own[k]);
    }
    int normalising = floor_half(-loudest), most = normalising - LOWEST_EXPONENT;
    gain = fixed_gain != FILLING ? fixed_gain : min(gain, most);
    put_samples(in, tone, gain, own);
    for (int row = 0; row < {{ PREFIX }}_NOISE_ROWS; row++)
        if (row < tone->antennas)
            for (int k = 0; k <= row; k++)
                put_number(noise, IN_NOISE[row][k], covariance(tone, row, k), 2 * normalising - own[row] - own[k], &NOISE);
        else
            put(noise, IN_NOISE[row][row][0], get(noise, IN_NOISE[0][0][0]));
    int top = (1 << IN_NOISE_EXPONENT.width) - 1;
    put(noise, IN_NOISE_EXPONENT, max(min(most - gain, top), 0));
    return gain > most || most - gain > top || is_too_uneven(tone, w, own);
}
#else
/* The greatest of |W y|^2 / Y_OVER_COLUMN, |W h1|^2 and |W h2|^2, after the gains. */
static double whitened_energy(const {{ prefix }}_tone *tone, const matrix *w, const int *own, int gain, int w_gain)
{
    double energy[3] = {0, 0, 0};
    for (int n = 0; n < 3; n++)
        for (int row = 0; row < tone->antennas; row++) {
            number sum = make(0, 0);
            for (int k = 0; k <= row; k++) {
                number sample = n == 0 ? tone->y[k] : tone->h[k][n - 1];
                sum = plus(sum, by(scaled(w->entry[row][k], w_gain + own[k]), scaled(sample, gain - own[k])));
            }
            energy[n] += power_of(sum);
        }
    return fmax(energy[0] / Y_OVER_COLUMN, fmax(energy[1], energy[2]));
}

/* The word's exponent is never negative, so a lower one goes into the mantissas. */
static void put_whitener(uint8_t *in, const {{ prefix }}_tone *tone, const matrix *w, const int *own, int w_gain, int exponent)
{
    for (int row = 0; row < tone->antennas; row++)
        for (int k = 0; k <= row; k++)
            put_number(in, IN_W[row][k], w->entry[row][k], w_gain + own[k] + min(exponent, 0), &W);
    put(in, IN_EXPONENT, max(exponent, 0));
}

/* Writes y, h, W and its exponent, and returns the flag.
 *
 * y and h share one power-of-two gain, and W has another. An antenna far noisier than the rest goes in lower, and
 * its column of W higher, so that it does not take the others' bits. A tone of twice HOST_ENERGY gets a
 * lower exponent, as if the noise were stronger. With TRIES_STRONG_TONES, so does one of HOST_ENERGY that the
 * detector flags as it is. For that trial, the rest of the word must be written already.
 */
static bool put_with_whitener(uint8_t *in, const {{ prefix }}_tone *tone, const matrix *w, int fixed_gain, bool clips)
{
    int room[ANTENNAS], own[ANTENNAS], gain = NO_LIMIT, w_gain = NO_LIMIT, wanted = 0, excess = 0;
    for (int k = 0; k < tone->antennas; k++) {
        room[k] = gain_for(column_peak(tone, w, k), &W);
        w_gain = min(w_gain, room[k]);
    }
    for (int k = 0; k < tone->antennas; k++) {
        own[k] = fixed_gain != FILLING ? 0 : max(room[k] - w_gain - SPARE_OCTAVES, 0);
        gain = min(gain, sample_gain(tone, k) + own[k]);
    }
    if (fixed_gain != FILLING) gain = fixed_gain;
    double energy = whitened_energy(tone, w, own, gain, w_gain) / HOST_ENERGY;
    if (energy > 0) {
        wanted = -gain - w_gain;
        excess = exponent_of(energy) + 2 * wanted;
    }
    put_samples(in, tone, gain, own);
    int exponent = min(wanted - (excess > 1 ? (excess + 1) / 2 : 0), HIGHEST_EXPONENT);
    bool flag = clips || exponent < wanted || is_too_uneven(tone, w, own);
    if (TRIES_STRONG_TONES && excess == 1) {
        uint8_t trial[{{ PREFIX }}_IN_BYTES], out[{{ PREFIX }}_OUT_BYTES];
        memcpy(trial, in, sizeof trial);
        put_whitener(trial, tone, w, own, w_gain, exponent);
        {{ prefix }}_model(trial, out);
        if (flag || get(out, OUT_OVERFLOW)) {
            exponent = min(wanted - 1, HIGHEST_EXPONENT);
            flag = true;
        }
    }
    put_whitener(in, tone, w, own, w_gain, exponent);
    return flag;
}
#endif

/* Multiplies a sample by a gain's mantissa, and clips it to what its power of two leaves in range. True if it clips. */
static bool amplify(number *sample, double mantissa, int power, const format *form)
{
    double low = ldexp((double)form->low, -form->frac - power), high = ldexp((double)form->high, -form->frac - power);
    number z = by_real(*sample, mantissa);
    *sample = make(fmin(fmax(z.re, low), high), fmin(fmax(z.im, low), high));
    return fmin(z.re, z.im) < low || fmax(z.re, z.im) > high;
}

/* The same for all of a tone and its W. */
static bool amplify_tone({{ prefix }}_tone *tone, matrix *w, double mantissa, int power)
{
    bool clips = false;
    tone->noise_var *= mantissa * mantissa;
    for (int row = 0; row < tone->antennas; row++) {
        if (amplify(&tone->y[row], mantissa, power, &Y)) clips = true;
        for (int n = 0; n < 2; n++)
            if (amplify(&tone->h[row][n], mantissa, power, &H)) clips = true;
        for (int k = 0; k < tone->antennas; k++) tone->noise_cov[row][k] = by_real(tone->noise_cov[row][k], mantissa * mantissa);
        for (int k = 0; k <= row; k++) w->entry[row][k] = by_real(w->entry[row][k], 1 / mantissa);
    }
    return clips;
}

/* A gain of 0 fills the ports. The noise goes into the word `noise`, which for a second top is apart, and cleared. */
static const char *pack_both(const {{ prefix }}_tone *given, double gain, uint8_t *in, uint8_t *noise)
{
    {{ prefix }}_tone copy = *given, *tone = &copy;
    matrix w;
    const char *fault = sample_fault(tone, &w);
    if (fault || (fault = start_word(tone, in))) return fault;

    int fixed_gain = FILLING;
    bool clips = false;
    if (gain > 0) {
        double mantissa = frexp(gain, &fixed_gain);
        clips = amplify_tone(tone, &w, mantissa, fixed_gain);
    }
#if {{ PREFIX }}_NOISE_ROWS
    put(in, IN_OVERFLOW, put_with_noise(in, noise, tone, &w, fixed_gain) || clips);
#else
    (void)noise;
    put(in, IN_OVERFLOW, put_with_whitener(in, tone, &w, fixed_gain, clips));
#endif
    return NULL;
}

static bool is_gain(double gain) { return gain >= 1e-100 && gain <= 1e100; }
static const char BAD_GAIN[] = "gain: must be a factor from 1e-100 to 1e100";

#if {{ PREFIX }}_FACTORED
void {{ prefix }}_set_noise_word(const uint8_t *noise_word, uint8_t *in)
{
    for (int n = 0, bit = IN_W[0][0][0].offset; n <= WORD_NOISE_OVERFLOW.offset; n++, bit++)
        in[bit / 8] = (uint8_t)((in[bit / 8] & ~(1 << bit % 8)) | (noise_word[n / 8] >> n % 8 & 1) << bit % 8);
}

const char *{{ prefix }}_pack_covariance(const {{ prefix }}_tone *tone, double gain, uint8_t *covariance)
{
    uint8_t in[{{ PREFIX }}_IN_BYTES], made[{{ PREFIX }}_COVARIANCE_BYTES] = {0};
    const char *fault = is_gain(gain) ? pack_both(tone, gain, in, made) : BAD_GAIN;
    if (!fault) memcpy(covariance, made, sizeof made);
    return fault;
}

static const char *pack(const {{ prefix }}_tone *tone, double gain, uint8_t *in)
{
    uint8_t covariance[{{ PREFIX }}_COVARIANCE_BYTES] = {0}, noise_word[{{ PREFIX }}_NOISE_WORD_BYTES];
    const char *fault = pack_both(tone, gain, in, covariance);
    if (fault) return fault;
    {{ prefix }}_factor(covariance, noise_word);
    {{ prefix }}_set_noise_word(noise_word, in);
    return NULL;
}
#else
static const char *pack(const {{ prefix }}_tone *tone, double gain, uint8_t *in) { return pack_both(tone, gain, in, in); }
#endif

const char *{{ prefix }}_pack(const {{ prefix }}_tone *tone, uint8_t *in) { return pack(tone, 0, in); }

const char *{{ prefix }}_pack_at_gain(const {{ prefix }}_tone *tone, double gain, uint8_t *in)
{
    return is_gain(gain) ? pack(tone, gain, in) : BAD_GAIN;
}
#endif

int {{ prefix }}_unpack(const uint8_t *out, const int qam[2], double *llr, int *overflow)
{
    int count = 0;
    if (!axis_bits(qam[0]) || !axis_bits(qam[1])) return 0;
    for (int n = 0; n < 2; n++)
        for (int bit = 0; bit < 2 * axis_bits(qam[n]); bit++)
            llr[count++] = ldexp((double)get(out, OUT_LLR[n][bit]), -LLR.frac);
    *overflow = (int)get(out, OUT_OVERFLOW);
    return count;
}
