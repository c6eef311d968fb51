/* What rsync says of a file's blocks. schemes/block_sums.py has the definition. */
#ifndef HABEAS_BLOCK_SUMS_H
#define HABEAS_BLOCK_SUMS_H

#include "../field.h"

#define RSYNC_BLOCK (128 * 1024)
#define WEAK_SIZE 4

/* For each of `count` secrets, one element: Horner's rule at the secret over the blocks' sums.
 * `values` starts as zeros. strong_size <= ELEMENT - WEAK_SIZE. */
void block_sums(const uint8_t *secrets, size_t count, const uint8_t *data, size_t length,
                size_t strong_size, uint8_t *values);

#endif
