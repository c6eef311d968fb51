#include "selftest.h"

#include <stdio.h>
#include <stdlib.h>

#include "hash.h"
#include "memory.h"
#include "sha256.h"

#define LENGTH (STRIDE + 47) /* elements: a full stride, and a tail */
#define WIDTH 35             /* elements in a row */

/* By the definition, a bit at a time. */
static gf slow_product(gf a, gf b)
{
    gf product = GF_ZERO;
    for (int bit = 127; bit >= 0; bit--, a = gf_times_x(a))
        if ((bit < 64 ? b.lo : b.hi) >> bit % 64 & 1)
            product = gf_add(product, a);
    return product;
}

static bool equal(gf a, gf b) { return a.lo == b.lo && a.hi == b.hi; }

static bool horner_is_right(const uint8_t *data)
{
    hash h;
    gf point = gf_load(data + 5), expected = GF_ZERO;
    hash_init(&h, false, point);
    for (size_t i = 0; i < LENGTH; i++)
        expected = slow_product(gf_add(expected, gf_load(data + i * ELEMENT)), point);
    return equal(hash_append(&h, GF_ZERO, data, LENGTH * ELEMENT), expected);
}

static bool combine_is_right(const uint8_t *data, size_t count)
{
    uint8_t sum[WIDTH * ELEMENT] = {0};
    const uint8_t *rows[MAX_ROWS];
    size_t lengths[MAX_ROWS];
    gf factors[MAX_ROWS];
    for (size_t r = 0; r < count; r++) {
        rows[r] = data + 31 * r;
        lengths[r] = sizeof sum;
        factors[r] = gf_load(data + 17 * r + 1);
    }
    combine(sum, rows, lengths, factors, count);
    for (size_t at = 0; at < sizeof sum; at += ELEMENT) {
        gf expected = GF_ZERO;
        for (size_t r = 0; r < count; r++)
            expected = gf_add(expected, slow_product(gf_load(rows[r] + at), factors[r]));
        if (!equal(gf_load(sum + at), expected))
            return false;
    }
    return true;
}

/* All at once, the data goes through the sums of products; an element at a time, hardly. */
static bool residue_is_right(const uint8_t *data)
{
    hash h;
    gf expected = GF_ZERO;
    hash_init(&h, true, (gf){UINT64_MAX - 158, UINT64_MAX});
    for (size_t i = 0; i < LIMBS / 2 + 3; i++)
        expected = hash_append(&h, expected, data + i * ELEMENT, ELEMENT);
    return equal(hash_append(&h, GF_ZERO, data, (LIMBS / 2 + 3) * ELEMENT), expected);
}

const char *ready_kernel(void)
{
    const char *forced = getenv("HABEAS_KERNEL");
    if (forced && *forced) {
        if (!select_kernel(forced))
            return "HABEAS_KERNEL names a kernel that this machine cannot run; unset it";
    } else {
        for (const kernel *const *k = kernels; !select_kernel((*k)->name);)
            k++;
    }
    uint8_t data[LENGTH * ELEMENT];
    for (size_t i = 0; i < sizeof data; i++)
        data[i] = (uint8_t)(i % 251);
    if (horner_is_right(data) && residue_is_right(data) && combine_is_right(data, 3) &&
        combine_is_right(data, 4) && combine_is_right(data, MAX_ROWS))
        return NULL;
    return "its kernel fails its self-test, so this build or processor is faulty; "
           "set HABEAS_KERNEL=portable there";
}

int print_digest(const char *path)
{
    uint8_t bytes[4096];
    sha256 h;
    FILE *file = fopen(path, "rb");
    if (!file)
        return 1;
    sha256_begin(&h);
    for (size_t n; (n = fread(bytes, 1, sizeof bytes, file));)
        sha256_add(&h, bytes, n);
    fclose(file);
    sha256_end(&h, bytes);
    for (int i = 0; i < DIGEST; i++)
        printf("%02x", bytes[i]);
    return puts("") < 0;
}
