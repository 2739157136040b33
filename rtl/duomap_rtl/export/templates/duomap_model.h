/* The bit-true model of {{ prefix }}_top, and the host's side of its words. C99, and valid C++.
 *
 * Nothing allocates or keeps state, so any number of threads may call at once. A word is an array of bytes with
 * byte 0 lowest, as AXI4-Stream orders them. LLRs are ln P(1)/P(0): layer 1's bits, then layer 2's.
 */
#ifndef {{ PREFIX }}_MODEL_H
#define {{ PREFIX }}_MODEL_H

#include <stdint.h>

#include "{{ prefix }}_config.h"

#ifdef __cplusplus
extern "C" {
#endif

/* One s_axis_tdata of {{ PREFIX }}_IN_BYTES to its m_axis_tdata of {{ PREFIX }}_OUT_BYTES. Every input is legal. */
void {{ prefix }}_model(const uint8_t *in, uint8_t *out);

typedef struct {
    double re, im;
} {{ prefix }}_complex;

/* y = h s + n, in any unit, for symbols s of unit mean power. Start from all zeros. */
typedef struct {
    int antennas; /* 2 to {{ PREFIX }}_ANTENNAS; entries past them are not read */
    int qam[2];   /* each layer's order: a power of 4, from 4 to {{ PREFIX }}_MAX_QAM */
    {{ prefix }}_complex y[{{ PREFIX }}_ANTENNAS];
    {{ prefix }}_complex h[{{ PREFIX }}_ANTENNAS][2];
    /* Give one of these: E|n|^2 of white noise, or both triangles of E[n n^H]. */
    double noise_var;
    {{ prefix }}_complex noise_cov[{{ PREFIX }}_ANTENNAS][{{ PREFIX }}_ANTENNAS];
#if {{ PREFIX }}_GRAM
    /* Or leave `antennas` at 0, and give h^H C^-1 h, with both triangles, and h^H C^-1 y. C is the noise's covariance. */
    {{ prefix }}_complex gram[2][2], matched[2];
#endif
    double prior[{{ PREFIX }}_MAX_LLRS];
    int extrinsic; /* takes each bit's own prior off its LLR */
} {{ prefix }}_tone;

/* Writes the tone's input word and returns NULL. For a bad tone it writes nothing, and returns what is wrong.
 * The tone, and each antenna that the word has, is scaled by a power of two to fill the ports. */
const char *{{ prefix }}_pack(const {{ prefix }}_tone *tone, uint8_t *in);

#if !{{ PREFIX }}_GRAM
/* The same behind a gain control: y and h are multiplied by gain, and quantised as they are. If that clips, the word is flagged. */
const char *{{ prefix }}_pack_at_gain(const {{ prefix }}_tone *tone, double gain, uint8_t *in);
#endif

/* Writes the LLRs of an output word and its overflow flag, for a tone of the orders qam. Returns how many LLRs
 * there are, or 0 for an order that the detector does not serve. */
int {{ prefix }}_unpack(const uint8_t *out, const int qam[2], double *llr, int *overflow);

#if {{ PREFIX }}_FACTORED
/* The model of {{ prefix }}_factor_top: a word of {{ PREFIX }}_COVARIANCE_BYTES to its noise word of {{ PREFIX }}_NOISE_WORD_BYTES. */
void {{ prefix }}_factor(const uint8_t *covariance, uint8_t *noise_word);

/* Writes the word from which {{ prefix }}_pack_at_gain makes this tone's noise word. It returns what that would. */
const char *{{ prefix }}_pack_covariance(const {{ prefix }}_tone *tone, double gain, uint8_t *covariance);

/* Puts a noise word into a tone's input word, in the place of the one that it has. */
void {{ prefix }}_set_noise_word(const uint8_t *noise_word, uint8_t *in);
#endif

#ifdef __cplusplus
}
#endif

#endif
