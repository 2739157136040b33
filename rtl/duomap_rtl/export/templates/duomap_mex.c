/* The MEX file behind {{ prefix }}_detect.m and {{ prefix }}_model.m, which check and arrange its arguments.
 *
 *   words = {{ prefix }}_mex('pack', tones, [antennas extrinsic gain])
 *   words = {{ prefix }}_mex('model', words){{ ", or 'factor'" if second else "" }}
 *   [llr, overflow] = {{ prefix }}_mex('unpack', words)
 *   text = {{ prefix }}_mex('export', []), which tells the export that this file was compiled from
 *
 * A word or a tone is a column. A tone has its two orders, the noise's variance, the slots of its priors, and then
 * y, h and the covariance, in MATLAB's order and with each real part before its imaginary one.
{% if config.takes_gram %}
 * With no antennas, it has the matched filters and the Gram matrix in their place.
{% endif %}
 */
#include <string.h>

#include "mex.h"

#include "{{ prefix }}_model.h"

#define {{ PREFIX }}_FAIL(...) mexErrMsgIdAndTxt("{{ prefix }}:input", __VA_ARGS__)

enum { SLOTS = {{ PREFIX }}_MAX_LLRS / 2 };

static size_t columns_of(const mxArray *array, mxClassID kind, size_t rows)
{
    if (mxGetClassID(array) != kind || mxIsSparse(array) || mxIsComplex(array) || mxGetNumberOfDimensions(array) != 2 ||
        mxGetM(array) != rows)
        {{ PREFIX }}_FAIL("expected a full, real matrix of %s with %d rows", kind == mxDOUBLE_CLASS ? "double" : "uint8", (int)rows);
    return mxGetN(array);
}

static const double *read_complex(const double *from, {{ prefix }}_complex *to)
{
    to->re = from[0];
    to->im = from[1];
    return from + 2;
}

static const double *read_tone(const double *from, {{ prefix }}_tone *tone)
{
    const double *slots = from + 3;
    int bits = 0;
    for (int n = 0; n < 2; n++) {
        tone->qam[n] = 0;
        for (int count = 2; count <= SLOTS; count += 2)
            if (from[n] == 1 << count) {
                tone->qam[n] = 1 << count;
                memcpy(tone->prior + bits, slots + n * SLOTS, count * sizeof *slots);
                bits += count;
            }
    }
    tone->noise_var = from[2];
    from = slots + 2 * SLOTS;
{% if config.takes_gram %}
    for (int n = 0; n < 6 && !tone->antennas; n++) from = read_complex(from, n < 2 ? &tone->matched[n] : &tone->gram[n % 2][n / 2 - 1]);
{% endif %}
    for (int k = 0; k < tone->antennas; k++) from = read_complex(from, &tone->y[k]);
    for (int n = 0; n < 2; n++)
        for (int k = 0; k < tone->antennas; k++) from = read_complex(from, &tone->h[k][n]);
    for (int column = 0; column < tone->antennas; column++)
        for (int k = 0; k < tone->antennas; k++) from = read_complex(from, &tone->noise_cov[k][column]);
    return from;
}

static mxArray *pack(const mxArray *tones, const mxArray *settings)
{
    if (columns_of(settings, mxDOUBLE_CLASS, 1) != 3) {{ PREFIX }}_FAIL("expected three settings");
    const double *setting = (const double *)mxGetData(settings), gain = setting[2];
    int is_gram = {{ PREFIX }}_GRAM && setting[0] == 0;
    if (!is_gram && !(setting[0] >= 2 && setting[0] <= {{ PREFIX }}_ANTENNAS)) {{ PREFIX }}_FAIL("expected 2 to %d antennas", {{ PREFIX }}_ANTENNAS);
    {{ prefix }}_tone tone;
    memset(&tone, 0, sizeof tone);
    tone.antennas = (int)setting[0];
    tone.extrinsic = setting[1] != 0;
    size_t count = columns_of(tones, mxDOUBLE_CLASS, 3 + 2 * SLOTS + (is_gram ? 12 : 2 * tone.antennas * (3 + tone.antennas)));
    mxArray *words = mxCreateNumericMatrix({{ PREFIX }}_IN_BYTES, count, mxUINT8_CLASS, mxREAL);
    const double *from = (const double *)mxGetData(tones);
    for (size_t n = 0; n < count; n++) {
        uint8_t *word = (uint8_t *)mxGetData(words) + n * {{ PREFIX }}_IN_BYTES;
        from = read_tone(from, &tone);
{% if config.takes_gram %}
        const char *fault = gain == 0 ? {{ prefix }}_pack(&tone, word) : "gain: does not apply to a detector with a Gram input";
{% else %}
        const char *fault = gain == 0 ? {{ prefix }}_pack(&tone, word) : {{ prefix }}_pack_at_gain(&tone, gain, word);
{% endif %}
        if (fault) {{ PREFIX }}_FAIL("tone %.0f: %s", (double)n + 1, fault);
    }
    return words;
}

static mxArray *each_word(void (*top)(const uint8_t *, uint8_t *), const mxArray *in, size_t in_bytes, size_t out_bytes)
{
    size_t count = columns_of(in, mxUINT8_CLASS, in_bytes);
    mxArray *out = mxCreateNumericMatrix(out_bytes, count, mxUINT8_CLASS, mxREAL);
    for (size_t n = 0; n < count; n++) top((const uint8_t *)mxGetData(in) + n * in_bytes, (uint8_t *)mxGetData(out) + n * out_bytes);
    return out;
}

/* Every slot of the port, whatever the tone's orders. */
static void unpack(const mxArray *words, mxArray *results[])
{
    const int qam[2] = { {{- PREFIX }}_MAX_QAM, {{ PREFIX }}_MAX_QAM};
    size_t count = columns_of(words, mxUINT8_CLASS, {{ PREFIX }}_OUT_BYTES);
    results[0] = mxCreateDoubleMatrix(2 * SLOTS, count, mxREAL);
    results[1] = mxCreateLogicalMatrix(count, 1);
    for (size_t n = 0; n < count; n++) {
        int overflow = 0;
        const uint8_t *word = (const uint8_t *)mxGetData(words) + n * {{ PREFIX }}_OUT_BYTES;
        {{ prefix }}_unpack(word, qam, (double *)mxGetData(results[0]) + n * 2 * SLOTS, &overflow);
        mxGetLogicals(results[1])[n] = overflow != 0;
    }
}

void mexFunction(int wanted, mxArray *results[], int given, const mxArray *arguments[])
{
    char job[8] = "";
    if (given < 2 || !mxIsChar(arguments[0]) || mxGetString(arguments[0], job, sizeof job)) job[0] = 0;
    if (!strcmp(job, "pack") && given == 3 && wanted <= 1)
        results[0] = pack(arguments[1], arguments[2]);
    else if (!strcmp(job, "model") && given == 2 && wanted <= 1)
        results[0] = each_word({{ prefix }}_model, arguments[1], {{ PREFIX }}_IN_BYTES, {{ PREFIX }}_OUT_BYTES);
{% if second %}
    else if (!strcmp(job, "factor") && given == 2 && wanted <= 1)
        results[0] = each_word({{ prefix }}_factor, arguments[1], {{ PREFIX }}_COVARIANCE_BYTES, {{ PREFIX }}_NOISE_WORD_BYTES);
{% endif %}
    else if (!strcmp(job, "unpack") && given == 2 && wanted == 2)
        unpack(arguments[1], results);
    else if (!strcmp(job, "export") && given == 2 && wanted <= 1)
        results[0] = mxCreateString("{{ export }}");
    else
        {{ PREFIX }}_FAIL("call {{ prefix }}_detect or {{ prefix }}_model, and not this file");
}
