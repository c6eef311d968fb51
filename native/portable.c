/* Plain C. No branch or table index depends on an operand, which may be a secret. */
#include "kernel.h"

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

static gf dot(const uint8_t *data, size_t n, const gf *twisted, const gf *folded)
{
    (void)folded;
    wide sum = {{0, 0}, {0, 0}, {0, 0}};
    for (size_t i = 0; i < n; i++)
        accumulate(&sum, gf_load(data + i * ELEMENT), twisted[i]);
    return reduce(sum);
}

static void combine(uint8_t *sum, const uint8_t *const *rows, const gf *twisted, size_t count,
                    size_t n)
{
    for (size_t at = 0; at < n * ELEMENT; at += ELEMENT) {
        wide column = {{0, 0}, {0, 0}, {0, 0}};
        for (size_t r = 0; r < count; r++)
            accumulate(&column, gf_load(rows[r] + at), twisted[r]);
        gf_store(sum + at, gf_add(gf_load(sum + at), reduce(column)));
    }
}

static bool usable(void) { return true; }

const kernel kernel_portable = {"portable", usable, dot, combine};
