/* The two codes of tokens. Both read a message as digits, so the values of its stretches add up
 * once each is shifted past what follows it. */
#ifndef PROVER_HASH_H
#define PROVER_HASH_H

#include "../residue.h"

typedef struct {
    bool modular; /* Karp-Rabin, with the point for a modulus; else Reed-Solomon */
    gf point;
    gf base; /* what one more element multiplies a value by */
    union {
        powers powers;
        weights weights;
    } table;
} hash;

/* A modulus must be 2 or more. */
void hash_init(hash *h, bool modular, gf point);

gf hash_add(const hash *h, gf a, gf b);
gf hash_shift(const hash *h, gf value, uint64_t by_elements);

/* The value with the data after it, zero-padded to 16. NULL stands for zeros. */
gf hash_append(const hash *h, gf value, const uint8_t *data, size_t length);

#endif
