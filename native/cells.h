/* A block as whole numbers, for public receipts: cells of 31 bytes, little-endian. */
#ifndef HABEAS_CELLS_H
#define HABEAS_CELLS_H

#include <stddef.h>
#include <stdint.h>

#define CELL 31
#define WEIGHT 14
#define WEIGHED 48 /* holds a cell times a weight, 2^24 times over */
#define SCALAR 32
#define SCALAR_WORDS (SCALAR / 8)

static inline size_t cells_in(size_t length) { return (length + CELL - 1) / CELL; }

/* sums[j] += weight * cell j. Each sum is WEIGHED bytes. */
void add_weighed(uint8_t *sums, const uint8_t *block, size_t length, const uint8_t *weight);

/* sums[j] += others[j], for `count` of them. */
void add_sums(uint8_t *sums, const uint8_t *others, size_t count);

/* For each word k of the scalars, the sum of that word of scalar j times cell j. */
void weigh_by_scalars(const uint8_t *scalars, const uint8_t *block, size_t length,
                      uint8_t sums[SCALAR_WORDS][WEIGHED]);

#endif
