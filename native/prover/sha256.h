/* SHA-256, as in FIPS 180-4. It hashes only names and the prover itself, so it may be slow. */
#ifndef PROVER_SHA256_H
#define PROVER_SHA256_H

#include <stddef.h>
#include <stdint.h>

#define DIGEST 32

typedef struct {
    uint32_t state[8];
    uint8_t block[64];
    uint64_t length;
} sha256;

void sha256_begin(sha256 *h);
void sha256_add(sha256 *h, const void *data, size_t length);
void sha256_end(sha256 *h, uint8_t digest[DIGEST]);

#endif
