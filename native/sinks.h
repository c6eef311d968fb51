/* What becomes of the blocks that the reader delivers. Each returns as read_extents does. */
#ifndef HABEAS_SINKS_H
#define HABEAS_SINKS_H

#include "reader.h"

/* One tag a block, into `tags`. */
bool read_tags(const reading *job, uint8_t *room, gf secret, uint8_t *tags);

/* The sum of point^(before + i) * block_i, i = 1, 2, ..., which is one block long. */
bool read_proof(const reading *job, uint8_t *room, gf point, uint64_t before, uint8_t *sum);

/* The bytes themselves. If none was read, `any` is false and `bytes` is left untouched. */
bool read_bytes(const reading *job, uint8_t *bytes, bool *any);

/* Adds each block, times its weight, to `sums`, as add_weighed() does. */
bool read_weighed(const reading *job, uint8_t *room, const uint8_t *weights, uint8_t *sums);

#endif
