/* What every instruction set provides: sums of products in GF(2^128).
 *
 * An element is its 16 bytes read as one big-endian integer. That mirrors GHASH's polynomial,
 * so a carry-less product is reduced from its low end (Montgomery style) and comes out short by
 * one shift. One operand is "twisted" beforehand to make up for it. */
#ifndef HABEAS_KERNEL_H
#define HABEAS_KERNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ELEMENT 16
#define MAX_ROWS 8 /* rows that share one reduction in combine() */
#define MAX_MIXED 16 /* and in mix(); the processor cannot fetch ahead in more at once */
#define MODULUS 0xc200000000000000u

typedef struct {
    uint64_t lo, hi;
} gf;

/* One sum's factors for mix(), twisted, and zero for the rows that are not there. */
typedef struct {
    gf twisted[MAX_MIXED];
    gf folded[MAX_MIXED / 2]; /* of each pair: the second's in the low word, the first's above */
    gf excess;                /* what the products of the pairs add to the sum */
} recipe;

typedef struct {
    const char *name;
    bool (*usable)(void);
    /* The sum of data[i] * factor[i] over n elements. folded[i] is gf_fold(twisted[i]). */
    gf (*dot)(const uint8_t *data, size_t n, const gf *twisted, const gf *folded);
    /* sum[i] += factor[r] * rows[r][i] for each r < count <= MAX_ROWS and i < n. */
    void (*combine)(uint8_t *sum, const uint8_t *const *rows, const gf *twisted, size_t count,
                    size_t n);
    /* As combine() for several sums of the same rows, of which there are an even number. */
    void (*mix)(uint8_t *const *sums, const recipe *recipes, size_t sum_count,
                const uint8_t *const *rows, size_t count, size_t n);
} kernel;

extern const kernel kernel_portable, kernel_pclmul, kernel_vpclmul, kernel_pmull;

/* Those built for this architecture, fastest first, then NULL. */
extern const kernel *const kernels[];
extern const kernel *active_kernel;
bool select_kernel(const char *name);

static inline gf gf_load(const uint8_t *bytes)
{
    gf a = {0, 0};
    for (int i = 0; i < 8; i++) {
        a.hi = a.hi << 8 | bytes[i];
        a.lo = a.lo << 8 | bytes[8 + i];
    }
    return a;
}

static inline void gf_store(uint8_t *bytes, gf a)
{
    for (int i = 0; i < 8; i++) {
        bytes[i] = (uint8_t)(a.hi >> (56 - 8 * i));
        bytes[8 + i] = (uint8_t)(a.lo >> (56 - 8 * i));
    }
}

static inline gf gf_add(gf a, gf b) { return (gf){a.lo ^ b.lo, a.hi ^ b.hi}; }

static inline gf gf_twist(gf a)
{
    uint64_t carry = 0 - (a.hi >> 63);
    return (gf){a.lo << 1 ^ (carry & 1), (a.hi << 1 | a.lo >> 63) ^ (carry & MODULUS)};
}

/* It also undoes a twist. */
static inline gf gf_times_x(gf a)
{
    uint64_t carry = 0 - (a.lo & 1);
    return (gf){a.lo >> 1 | a.hi << 63, a.hi >> 1 ^ (carry & 0xe100000000000000u)};
}

/* The operand of Karatsuba's middle product. */
static inline gf gf_fold(gf a) { return (gf){a.lo ^ a.hi, a.lo ^ a.hi}; }

#endif
