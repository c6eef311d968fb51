#include "block_sums.h"

#include <string.h>

#include "md5.h"

/* The sum of the bytes, taken as signed, and the sum of its running totals. */
static void weak_sum(const uint8_t *data, size_t length, uint8_t sum[WEAK_SIZE])
{
    uint16_t plain = 0, running = 0, weight = (uint16_t)length;
    for (size_t i = 0; i < length; i++, weight--) {
        plain += (uint16_t)(int8_t)data[i];
        running += (uint16_t)((int8_t)data[i] * weight);
    }
    memcpy(sum, (uint8_t[]){plain & 255, plain >> 8, running & 255, running >> 8}, WEAK_SIZE);
}

void block_sums(const uint8_t *secrets, size_t count, const uint8_t *data, size_t length,
                size_t strong_size, uint8_t *values)
{
    for (size_t at = 0; at < length; at += RSYNC_BLOCK) {
        size_t size = length - at < RSYNC_BLOCK ? length - at : RSYNC_BLOCK;
        uint8_t sums[ELEMENT] = {0};
        weak_sum(data + at, size, sums);
        for (size_t first = 0; first < count; first += MD5_LANES) {
            size_t lanes = count - first < MD5_LANES ? count - first : MD5_LANES;
            uint8_t seeds[MD5_LANES][SEED_SIZE] = {{0}}, digests[MD5_LANES][MD5_SIZE];
            for (size_t lane = 0; lane < lanes; lane++)
                memcpy(seeds[lane], secrets + (first + lane) * ELEMENT, SEED_SIZE);
            md5_seeded(seeds, data + at, size, digests);
            for (size_t lane = 0; lane < lanes; lane++) {
                uint8_t *value = values + (first + lane) * ELEMENT;
                gf point = gf_load(secrets + (first + lane) * ELEMENT);
                memcpy(sums + WEAK_SIZE, digests[lane], strong_size);
                gf_store(value, gf_multiply(gf_add(gf_load(value), gf_load(sums)), point));
            }
        }
    }
}
