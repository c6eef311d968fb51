/* MD5 of the same bytes behind many seeds, one seed a vector lane. */
#ifndef HABEAS_MD5_H
#define HABEAS_MD5_H

#include <stddef.h>
#include <stdint.h>

#define MD5_LANES 16
#define MD5_SIZE 16
#define SEED_SIZE 4

/* digests[i] = MD5(seeds[i] || data) */
void md5_seeded(const uint8_t seeds[MD5_LANES][SEED_SIZE], const uint8_t *data, size_t length,
                uint8_t digests[MD5_LANES][MD5_SIZE]);

#endif
