/* For the model's own sources: exact arithmetic with a binary point, the one operation that loses bits, and the
 * fields of a word. duomap accepts a config only if every exact value stays below 2^62, so nothing wraps.
 */
#ifndef {{ PREFIX }}_FIXED_H
#define {{ PREFIX }}_FIXED_H

#include <stdbool.h>
#include <stdint.h>

typedef enum { FLOOR, HALF_UP, HALF_EVEN, TOWARD_ZERO } rounding_mode;

typedef struct {
    int frac;
    int64_t low, high;
    rounding_mode rounding;
    bool flags;
} format;

typedef struct {
    int offset, width;
    bool is_signed;
} field;

#include "{{ prefix }}_model.h"

/* The value code * 2^-frac. A complex value is an array of two: (real, imaginary), or for a symbol (I, Q). */
typedef struct {
    int64_t code;
    int frac;
} fixed;

/* The start of a sum. It is coarser than any value, so it takes the fraction bits of what is added. */
static const fixed ZERO = {0, -1000};

static inline int min(int a, int b) { return a < b ? a : b; }
static inline int max(int a, int b) { return a > b ? a : b; }
static inline int64_t smaller(int64_t a, int64_t b) { return a < b ? a : b; }
static inline int64_t larger(int64_t a, int64_t b) { return a > b ? a : b; }
static inline int64_t two_to(int power) { return (int64_t)1 << power; }

/* floor(code / 2^bits). C leaves the shift of a negative number to the compiler. */
static inline int64_t shift_down(int64_t code, int bits)
{
    return code < 0 ? ~(~code >> min(bits, 63)) : code >> min(bits, 63);
}

static inline int floor_half(int number) { return (int)shift_down(number, 1); }

static inline fixed constant(int64_t code, int frac)
{
    fixed value = {code, frac};
    return value;
}

static inline fixed of(int64_t code, const format *form) { return constant(code, form->frac); }

/* The code with more fraction bits. Only a zero can be moved by more than 62. */
static inline int64_t at(fixed a, int frac) { return a.code * two_to(min(frac - a.frac, 62)); }

static inline fixed add(fixed a, fixed b)
{
    int frac = max(a.frac, b.frac);
    return constant(at(a, frac) + at(b, frac), frac);
}

static inline fixed negative(fixed a) { return constant(-a.code, a.frac); }
static inline fixed sub(fixed a, fixed b) { return add(a, negative(b)); }
static inline fixed mul(fixed a, fixed b) { return constant(a.code * b.code, a.frac + b.frac); }
static inline fixed times(fixed a, int64_t whole) { return constant(a.code * whole, a.frac); }
static inline fixed times_two_to(fixed a, int power) { return constant(a.code, a.frac - power); }

static inline bool at_least(fixed a, fixed b)
{
    int frac = max(a.frac, b.frac);
    return at(a, frac) >= at(b, frac);
}

/* One part of p q: 0 is the real one, and 1 the imaginary. */
static inline fixed product(const fixed p[2], const fixed q[2], int part)
{
    return part == 0 ? sub(mul(p[0], q[0]), mul(p[1], q[1])) : add(mul(p[0], q[1]), mul(p[1], q[0]));
}

/* One part of conj(p) q. */
static inline fixed conjugate_product(const fixed p[2], const fixed q[2], int part)
{
    return part == 0 ? add(mul(p[0], q[0]), mul(p[1], q[1])) : sub(mul(p[0], q[1]), mul(p[1], q[0]));
}

/* The least n with -2^n <= a < 2^n, and at least that of one step. */
static inline int octave(fixed a)
{
    int bits = 0;
    for (int64_t rest = a.code < 0 ? ~a.code : a.code; rest > 0; rest >>= 1) bits++;
    return bits - a.frac;
}

/* code * 2^-drop as an integer, for a drop of 1 to 63. Rounding adds something below one step, then floors. */
static inline int64_t rounded(int64_t code, int drop, rounding_mode rounding)
{
    int64_t below_step = INT64_MAX >> (63 - drop), below_half = below_step >> 1;
    if (rounding == HALF_UP) code += below_half + 1;
    if (rounding == HALF_EVEN) code += below_half + (shift_down(code, drop) & 1);
    if (rounding == TOWARD_ZERO && code < 0) code += below_step;
    return shift_down(code, drop);
}

/* `value` in a format. If it saturates and the format says so, *overflow is set. */
static inline fixed narrow(const format *form, fixed value, bool *overflow)
{
    int drop = value.frac - form->frac, left = min(max(-drop, 0), 62);
    int64_t code = drop > 0 ? rounded(value.code, min(drop, 63), form->rounding) : value.code;
    bool high = code > (form->high >> left), low = code < -(-form->low >> left);
    if ((high || low) && form->flags) *overflow = true;
    if (high) return of(form->high, form);
    if (low) return of(form->low, form);
    return of(code * two_to(left), form);
}

static inline int64_t get(const uint8_t *word, field place)
{
    int64_t code = 0;
    for (int bit = place.offset + place.width - 1; bit >= place.offset; bit--)
        code = 2 * code + ((word[bit / 8] >> (bit % 8)) & 1);
    return place.is_signed && code >= two_to(place.width - 1) ? code - two_to(place.width) : code;
}

/* Into a word whose field is zero. */
static inline void put(uint8_t *word, field place, int64_t code)
{
    for (int n = 0, bit = place.offset; n < place.width; n++, bit++)
        word[bit / 8] |= (uint8_t)((((uint64_t)code >> n) & 1) << (bit % 8));
}

#endif
