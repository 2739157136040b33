/* The datasheet's worked tone, from floats to words to LLRs. */
#include <stdio.h>
#include <string.h>

#include "{{ prefix }}_model.h"

static void print_word(const char *name, const uint8_t *word, int bytes)
{
    printf("%s ", name);
    while (bytes--) printf("%02x", word[bytes]);
    printf("\n");
}

#ifdef __GNUC__
__attribute__((weak)) /* so that the whole folder also links with a main of your own */
#endif
int main(void)
{
    const {{ prefix }}_complex y[2] = {{ c.initialiser(worked.y) }};
    const {{ prefix }}_complex h[2][2] = {{ c.initialiser(worked.h) }};
{% if worked.noise_cov is not none %}
    const {{ prefix }}_complex noise_cov[2][2] = {{ c.initialiser(worked.noise_cov) }};
{% endif %}
    const double prior[] = {{ c.initialiser(worked.prior) }};

    {{ prefix }}_tone tone;
    memset(&tone, 0, sizeof tone);
    tone.antennas = 2;
    tone.qam[0] = {{ worked.orders[0] }};
    tone.qam[1] = {{ worked.orders[1] }};
    memcpy(tone.y, y, sizeof y);
    memcpy(tone.h, h, sizeof h);
{% if worked.noise_cov is none %}
    tone.noise_var = {{ worked.noise_var }};
{% else %}
    for (int row = 0; row < 2; row++) memcpy(tone.noise_cov[row], noise_cov[row], sizeof noise_cov[row]);
{% endif %}
    memcpy(tone.prior, prior, sizeof prior);

    uint8_t in[{{ PREFIX }}_IN_BYTES], out[{{ PREFIX }}_OUT_BYTES];
    const char *fault = {{ prefix }}_pack(&tone, in);
    if (fault) {
        fprintf(stderr, "%s\n", fault);
        return 1;
    }
    {{ prefix }}_model(in, out);
    double llr[{{ PREFIX }}_MAX_LLRS];
    int overflow, count = {{ prefix }}_unpack(out, tone.qam, llr, &overflow);

    print_word("s_axis_tdata", in, {{ PREFIX }}_IN_BYTES);
    print_word("m_axis_tdata", out, {{ PREFIX }}_OUT_BYTES);
    printf("LLRs");
    for (int n = 0; n < count; n++) printf(" %g", llr[n]);
    printf("\noverflow %d\n", overflow);
    return 0;
}
