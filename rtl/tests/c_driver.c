/* For test_c_model.py. "words" turns input words into output words. "tones" turns records of doubles into lines. */
#include <stdio.h>
#include <string.h>

#include "duomap_model.h"

static double next(void)
{
    double value = 0;
    return fread(&value, sizeof value, 1, stdin) ? value : 0;
}

static duomap_complex next_complex(void)
{
    duomap_complex z;
    z.re = next();
    z.im = next();
    return z;
}

/* What the record leaves out is NaN, which must not be read. */
static int next_tone(duomap_tone *tone, double *gain)
{
    memset(tone, 0xff, sizeof *tone);
    tone->antennas = (int)next();
    for (int n = 0; n < 2; n++) tone->qam[n] = (int)next();
    tone->extrinsic = (int)next();
    int bits = (int)next();
    *gain = next();
    tone->noise_var = next();
    for (int n = 0; n < bits; n++) tone->prior[n] = next();
    for (int row = 0; row < tone->antennas; row++) {
        tone->y[row] = next_complex();
        for (int n = 0; n < 2; n++) tone->h[row][n] = next_complex();
        for (int k = 0; k < tone->antennas; k++) tone->noise_cov[row][k] = next_complex();
    }
#if DUOMAP_GRAM
    for (int row = 0; row < 2 && !tone->antennas; row++) {
        for (int n = 0; n < 2; n++) tone->gram[row][n] = next_complex();
        tone->matched[row] = next_complex();
    }
#endif
    return tone->qam[0];
}

int main(int count, char **arguments)
{
    uint8_t in[DUOMAP_IN_BYTES], out[DUOMAP_OUT_BYTES];
    duomap_tone tone;
    double gain;
    if (count > 1 && strcmp(arguments[1], "words") == 0)
        while (fread(in, sizeof in, 1, stdin)) {
            duomap_model(in, out);
            fwrite(out, sizeof out, 1, stdout);
        }
#if DUOMAP_FACTORED
    uint8_t covariance[DUOMAP_COVARIANCE_BYTES], noise_word[DUOMAP_NOISE_WORD_BYTES];
    if (count > 1 && strcmp(arguments[1], "factor") == 0)
        while (fread(covariance, sizeof covariance, 1, stdin)) {
            duomap_factor(covariance, noise_word);
            fwrite(noise_word, sizeof noise_word, 1, stdout);
        }
#endif
    while (next_tone(&tone, &gain)) {
#if DUOMAP_GRAM
        const char *fault = duomap_pack(&tone, in);
#else
        const char *fault = gain != 0 ? duomap_pack_at_gain(&tone, gain, in) : duomap_pack(&tone, in);
#endif
        if (fault) {
            puts(fault);
            continue;
        }
#if DUOMAP_FACTORED
        if (gain != 0) { /* the same word again, in steps */
            memset(noise_word, 0xff, sizeof noise_word);
            duomap_set_noise_word(noise_word, in);
            if (!duomap_pack_covariance(&tone, gain, covariance)) duomap_factor(covariance, noise_word);
            duomap_set_noise_word(noise_word, in);
        }
#endif
        duomap_model(in, out);
        double llr[DUOMAP_MAX_LLRS];
        int overflow, bits = duomap_unpack(out, tone.qam, llr, &overflow);
        for (int n = DUOMAP_IN_BYTES; n--;) printf("%02x", in[n]);
        printf(" %d", overflow);
        for (int n = 0; n < bits; n++) printf(" %.17g", llr[n]);
        puts("");
    }
    return 0;
}
