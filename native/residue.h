/* Karp-Rabin: a byte string as one big-endian integer, modulo a number below 2^128. */
#ifndef HABEAS_RESIDUE_H
#define HABEAS_RESIDUE_H

#include "field.h"

#define LIMBS 128 /* 64-bit words that share one carry */

/* weight[i] is 2^(64 i) modulo the number. */
typedef struct {
    gf weight[LIMBS + 4];
} weights;

void weights_init(weights *table, gf modulus);

/* Writes 32 bytes, big endian, of a number congruent to the data zero-padded to 16. */
void residue(const weights *table, const uint8_t *data, size_t length, uint8_t *out);

#endif
