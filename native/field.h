/* Field operations on byte strings of any length, over the active kernel. */
#ifndef HABEAS_FIELD_H
#define HABEAS_FIELD_H

#include "kernel.h"

#define GF_ZERO ((gf){0, 0})
#define GF_ONE ((gf){0, 0x8000000000000000u})
#define MAX_BLOCK (256 * 1024)
#define STRIDE 256 /* elements that share one reduction in horner() */

static inline size_t elements(size_t bytes) { return (bytes + ELEMENT - 1) / ELEMENT; }

gf gf_multiply(gf a, gf b);
gf gf_power(gf a, uint64_t exponent);

/* p^STRIDE down to p^1. */
typedef struct {
    gf plain[STRIDE], twisted[STRIDE], folded[STRIDE];
} powers;

void powers_init(powers *table, gf point);

/* Carry Horner's rule on from `sum` over the data, zero-padded to whole elements. */
gf horner(const powers *table, gf sum, const uint8_t *data, size_t length);

typedef struct {
    powers table;
    gf strides[MAX_BLOCK / ELEMENT / STRIDE + 1]; /* p^(i * STRIDE), to pad a short block */
    size_t block_size;
} tagger;

void tagger_init(tagger *t, gf secret, size_t block_size);
gf tag(const tagger *t, const uint8_t *block, size_t length);

/* sum += factors[r] * rows[r] for each r < count. sum must hold the longest row, rounded up to
 * whole elements. */
void combine(uint8_t *sum, const uint8_t *const *rows, const size_t *lengths, const gf *factors,
             size_t count);

/* For `count` <= MAX_MIXED rows. */
void recipe_init(recipe *r, const gf *factors, size_t count);

/* sums[s] += the rows by recipes[s], for each s < sum_count. Each row has n whole elements. For
 * many sums, that takes half the multiplications of combine(). */
void mix(uint8_t *const *sums, const recipe *recipes, size_t sum_count, const uint8_t *const *rows,
         size_t count, size_t n);

#endif
