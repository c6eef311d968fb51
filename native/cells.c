/* No branch depends on a value, as the scalars are secret. */
#include "cells.h"

#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define CELL_WORDS 4
#define SUM_WORDS (WEIGHED / 8)

INLINE uint64_t little(uint64_t word)
{
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    return __builtin_bswap64(word);
#else
    return word;
#endif
}

INLINE void load(uint64_t *words, const uint8_t *bytes, int count)
{
    for (int i = 0; i < count; i++) {
        memcpy(&words[i], bytes + 8 * i, 8);
        words[i] = little(words[i]);
    }
}

INLINE void store(uint8_t *bytes, const uint64_t *words, int count)
{
    for (int i = 0; i < count; i++)
        memcpy(bytes + 8 * i, &(uint64_t){little(words[i])}, 8);
}

/* `left` is how many bytes may be read. */
INLINE void load_cell(uint64_t cell[CELL_WORDS], const uint8_t *bytes, size_t left)
{
    if (left > CELL) {
        load(cell, bytes, CELL_WORDS);
        cell[CELL_WORDS - 1] &= UINT64_MAX >> 8;
    } else {
        uint8_t padded[8 * CELL_WORDS] = {0};
        load(cell, memcpy(padded, bytes, left), CELL_WORDS);
    }
}

/* *word += a * b + carry. Returns the high word, which cannot overflow. */
INLINE uint64_t multiply_add(uint64_t *word, uint64_t a, uint64_t b, uint64_t carry)
{
#ifdef __SIZEOF_INT128__
    unsigned __int128 total = (unsigned __int128)a * b + *word + carry;
    *word = (uint64_t)total;
    return (uint64_t)(total >> 64);
#else
    uint64_t low = (a & UINT32_MAX) * (b & UINT32_MAX);
    uint64_t left = (a >> 32) * (b & UINT32_MAX) + (low >> 32);
    uint64_t right = (a & UINT32_MAX) * (b >> 32) + (left & UINT32_MAX);
    uint64_t high = (a >> 32) * (b >> 32) + (left >> 32) + (right >> 32);
    high += __builtin_add_overflow(*word, a * b, word);
    return high + __builtin_add_overflow(*word, carry, word);
#endif
}

INLINE void add_product(uint64_t *sum, int words, const uint64_t cell[CELL_WORDS], uint64_t factor)
{
    uint64_t carry = 0;
    for (int i = 0; i < CELL_WORDS; i++)
        carry = multiply_add(&sum[i], cell[i], factor, carry);
    for (int i = CELL_WORDS; i < words; i++)
        carry = __builtin_add_overflow(sum[i], carry, &sum[i]);
}

void add_weighed(uint8_t *sums, const uint8_t *block, size_t length, const uint8_t *weight)
{
    uint64_t factors[CELL_WORDS];
    load_cell(factors, weight, WEIGHT);
    for (size_t at = 0; at < length; at += CELL, sums += WEIGHED) {
        uint64_t cell[CELL_WORDS], sum[SUM_WORDS];
        load_cell(cell, block + at, length - at);
        load(sum, sums, SUM_WORDS);
        add_product(sum, SUM_WORDS, cell, factors[0]);
        add_product(sum + 1, SUM_WORDS - 1, cell, factors[1]);
        store(sums, sum, SUM_WORDS);
    }
}

void add_sums(uint8_t *sums, const uint8_t *others, size_t count)
{
    for (; count; count--, sums += WEIGHED, others += WEIGHED) {
        uint64_t sum[SUM_WORDS], other[SUM_WORDS], carry = 0;
        load(sum, sums, SUM_WORDS);
        load(other, others, SUM_WORDS);
        for (int i = 0; i < SUM_WORDS; i++)
            carry = multiply_add(&sum[i], other[i], 1, carry);
        store(sums, sum, SUM_WORDS);
    }
}

void weigh_by_scalars(const uint8_t *scalars, const uint8_t *block, size_t length,
                      uint8_t sums[SCALAR_WORDS][WEIGHED])
{
    for (int k = 0; k < SCALAR_WORDS; k++) {
        uint64_t sum[SUM_WORDS] = {0};
        const uint8_t *scalar = scalars + 8 * k;
        for (size_t at = 0; at < length; at += CELL, scalar += SCALAR) {
            uint64_t cell[CELL_WORDS], factor;
            load_cell(cell, block + at, length - at);
            load(&factor, scalar, 1);
            add_product(sum, SUM_WORDS, cell, factor);
        }
        store(sums[k], sum, SUM_WORDS);
    }
}
