/* Plain C. No branch or table index depends on a factor, which may be a secret. Nor on the data
 * of a short call, which may be one too; longer data goes through tables, four bits at a time. */
#include <string.h>

#include "kernel.h"

#define NIBBLES (2 * ELEMENT) /* in each, the highest bit is the lowest power of x */
#define WORTH_TABLES 32       /* elements */

/* As one operand where the processor has vectors, and else as two words. */
typedef uint64_t pair __attribute__((vector_size(ELEMENT)));

/* Integer multiplication with three zero bits between the live ones: at most eight terms meet
 * in a column, so no carry reaches the next live bit. */
static inline uint64_t clmul32(uint32_t a, uint32_t b)
{
    uint64_t product = 0;
    for (int k = 0; k < 4; k++) {
        uint64_t column = 0;
        for (int i = 0; i < 4; i++)
            column ^= (uint64_t)(a & 0x11111111u << i) * (b & 0x11111111u << ((k - i) & 3));
        product |= column & 0x1111111111111111u << k;
    }
    return product;
}

static inline gf clmul64(uint64_t a, uint64_t b)
{
    uint64_t lo = clmul32((uint32_t)a, (uint32_t)b);
    uint64_t hi = clmul32((uint32_t)(a >> 32), (uint32_t)(b >> 32));
    uint64_t mid = clmul32((uint32_t)(a ^ a >> 32), (uint32_t)(b ^ b >> 32)) ^ lo ^ hi;
    return (gf){lo ^ mid << 32, hi ^ mid >> 32};
}

typedef struct {
    gf lo, mid, hi;
} wide;

static inline void accumulate(wide *sum, gf a, gf twisted)
{
    sum->lo = gf_add(sum->lo, clmul64(a.lo, twisted.lo));
    sum->hi = gf_add(sum->hi, clmul64(a.hi, twisted.hi));
    sum->mid = gf_add(sum->mid, clmul64(a.lo ^ a.hi, twisted.lo ^ twisted.hi));
}

/* Cancel the low word with a multiple of the modulus and drop it. */
static inline gf shift_out(gf a)
{
    return (gf){a.hi ^ a.lo << 63 ^ a.lo << 62 ^ a.lo << 57,
                a.lo ^ a.lo >> 1 ^ a.lo >> 2 ^ a.lo >> 7};
}

static inline gf reduce(wide sum)
{
    gf mid = gf_add(sum.mid, gf_add(sum.lo, sum.hi));
    return gf_add(sum.hi, shift_out(gf_add(mid, shift_out(sum.lo))));
}

/* Factors are first added up by the nibbles that they meet. Only those sums are multiplied. */
static gf dot_by_tables(const uint8_t *data, size_t n, const gf *twisted)
{
    pair sums[NIBBLES][16] = {0};
    for (size_t i = 0; i < n; i++, data += ELEMENT) {
        pair factor = {twisted[i].lo, twisted[i].hi};
#pragma GCC unroll 16
        for (int at = 0; at < ELEMENT; at++) {
            unsigned byte = data[at];
            sums[2 * at][byte >> 4] ^= factor;
            sums[2 * at + 1][byte & 15] ^= factor;
        }
    }
    gf result = {0, 0};
    for (int at = NIBBLES - 1; at >= 0; at--) {
        /* Each round takes the lowest bit out of the index. */
        for (int left = 8; left; left /= 2) {
            pair with_bit = {0, 0};
            for (int i = 0; i < left; i++) {
                with_bit ^= sums[at][2 * i + 1];
                sums[at][i] = sums[at][2 * i] ^ sums[at][2 * i + 1];
            }
            result = gf_times_x(gf_add(result, (gf){with_bit[0], with_bit[1]}));
        }
    }
    return result;
}

/* The factor is first multiplied by every nibble at every place. */
static void add_row_by_tables(uint8_t *sum, const uint8_t *row, gf twisted, size_t n)
{
    pair products[NIBBLES][16];
    gf power = twisted;
    for (int at = 0; at < NIBBLES; at++) {
        products[at][0] = (pair){0, 0};
        for (int bit = 8; bit; bit /= 2) {
            pair stored; /* in the order of bytes that `sum` has */
            gf_store((uint8_t *)&stored, power = gf_times_x(power));
            for (int higher = 0; higher < 16; higher += 2 * bit)
                products[at][higher + bit] = products[at][higher] ^ stored;
        }
    }
    for (size_t i = 0; i < n; i++, row += ELEMENT, sum += ELEMENT) {
        pair total;
        memcpy(&total, sum, ELEMENT);
#pragma GCC unroll 16
        for (int at = 0; at < ELEMENT; at++)
            total ^= products[2 * at][row[at] >> 4] ^ products[2 * at + 1][row[at] & 15];
        memcpy(sum, &total, ELEMENT);
    }
}

static gf dot(const uint8_t *data, size_t n, const gf *twisted, const gf *folded)
{
    (void)folded;
    if (n >= WORTH_TABLES)
        return dot_by_tables(data, n, twisted);
    wide sum = {{0, 0}, {0, 0}, {0, 0}};
    for (size_t i = 0; i < n; i++)
        accumulate(&sum, gf_load(data + i * ELEMENT), twisted[i]);
    return reduce(sum);
}

static void combine(uint8_t *sum, const uint8_t *const *rows, const gf *twisted, size_t count,
                    size_t n)
{
    if (n >= WORTH_TABLES) {
        for (size_t r = 0; r < count; r++)
            add_row_by_tables(sum, rows[r], twisted[r], n);
        return;
    }
    for (size_t at = 0; at < n * ELEMENT; at += ELEMENT) {
        wide column = {{0, 0}, {0, 0}, {0, 0}};
        for (size_t r = 0; r < count; r++)
            accumulate(&column, gf_load(rows[r] + at), twisted[r]);
        gf_store(sum + at, gf_add(gf_load(sum + at), reduce(column)));
    }
}

static void mix(uint8_t *const *sums, const recipe *recipes, size_t sum_count,
                const uint8_t *const *rows, size_t count, size_t n)
{
    for (size_t s = 0; s < sum_count; s++)
        combine(sums[s], rows, recipes[s].twisted, count, n);
}

static bool usable(void) { return true; }

const kernel kernel_portable = {"portable", usable, dot, combine, mix};
