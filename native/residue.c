#include "residue.h"

#include <string.h>

static gf doubled(gf a, gf modulus)
{
    bool over = a.hi >> 63;
    a = (gf){a.lo << 1, a.hi << 1 | a.lo >> 63};
    if (over || a.hi > modulus.hi || (a.hi == modulus.hi && a.lo >= modulus.lo))
        a = (gf){a.lo - modulus.lo, a.hi - modulus.hi - (a.lo < modulus.lo)};
    return a;
}

void weights_init(weights *table, gf modulus)
{
    gf weight = {1, 0};
    for (size_t i = 0; i < LIMBS + 4; i++) {
        table->weight[i] = weight;
        for (int bit = 0; bit < 64; bit++)
            weight = doubled(weight, modulus);
    }
}

/* A sum of 64-bit products, with the overflow counted. */
#ifdef __SIZEOF_INT128__
typedef struct {
    unsigned __int128 value;
    uint64_t carries;
} column;

static inline void add_product(column *sum, uint64_t a, uint64_t b)
{
    sum->carries += __builtin_add_overflow(sum->value, (unsigned __int128)a * b, &sum->value);
}

static inline gf words(const column *c) { return (gf){(uint64_t)c->value, c->value >> 64}; }
#else
typedef struct {
    gf value;
    uint64_t carries;
} column;

static inline void add_product(column *sum, uint64_t a, uint64_t b)
{
    uint64_t low = (a & 0xffffffff) * (b & 0xffffffff);
    uint64_t left = (a >> 32) * (b & 0xffffffff) + (low >> 32);
    uint64_t right = (a & 0xffffffff) * (b >> 32) + (left & 0xffffffff);
    uint64_t high = (a >> 32) * (b >> 32) + (left >> 32) + (right >> 32);
    high += __builtin_add_overflow(sum->value.lo, a * b, &sum->value.lo);
    sum->carries += __builtin_add_overflow(sum->value.hi, high, &sum->value.hi);
}

static inline gf words(const column *c) { return c->value; }
#endif

/* number = number * 2^(64 n) + the n words of data, up to a multiple of the modulus. */
static void advance(const weights *table, uint64_t number[4], const uint8_t *data, size_t n)
{
    column low = {0}, high = {0};
    for (size_t i = 0; i < n; i++) {
        uint64_t word;
        memcpy(&word, data + 8 * i, 8);
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
        word = __builtin_bswap64(word);
#endif
        add_product(&low, word, table->weight[n - 1 - i].lo);
        add_product(&high, word, table->weight[n - 1 - i].hi);
    }
    for (size_t i = 0; i < 4; i++) {
        add_product(&low, number[i], table->weight[n + i].lo);
        add_product(&high, number[i], table->weight[n + i].hi);
    }
    number[0] = words(&low).lo;
    uint64_t carry = __builtin_add_overflow(words(&low).hi, words(&high).lo, &number[1]);
    carry = __builtin_add_overflow(words(&high).hi, low.carries + carry, &number[2]);
    number[3] = high.carries + carry;
}

void residue(const weights *table, const uint8_t *data, size_t length, uint8_t *out)
{
    uint64_t number[4] = {0};
    while (length >= ELEMENT) {
        size_t n = length / 8 < LIMBS ? length / ELEMENT * 2 : LIMBS;
        advance(table, number, data, n);
        data += 8 * n;
        length -= 8 * n;
    }
    if (length) {
        uint8_t last[ELEMENT] = {0};
        advance(table, number, memcpy(last, data, length), 2);
    }
    gf_store(out, (gf){number[2], number[3]});
    gf_store(out + ELEMENT, (gf){number[0], number[1]});
}
