#include "field.h"

#include <string.h>

gf gf_multiply(gf a, gf b)
{
    uint8_t bytes[ELEMENT];
    gf_store(bytes, a);
    gf twisted = gf_twist(b), folded = gf_fold(twisted);
    return active_kernel->dot(bytes, 1, &twisted, &folded);
}

gf gf_power(gf a, uint64_t exponent)
{
    gf result = GF_ONE;
    for (; exponent; exponent >>= 1, a = gf_multiply(a, a))
        if (exponent & 1)
            result = gf_multiply(result, a);
    return result;
}

void powers_init(powers *table, gf point)
{
    gf power = point;
    for (size_t i = STRIDE; i--; power = gf_multiply(power, point)) {
        table->plain[i] = power;
        table->twisted[i] = gf_twist(power);
        table->folded[i] = gf_fold(table->twisted[i]);
    }
}

/* n steps of Horner's rule at once, 1 <= n <= STRIDE. */
static gf advance(const powers *table, gf sum, const uint8_t *data, size_t n)
{
    size_t first = STRIDE - n;
    return gf_add(gf_multiply(sum, table->plain[first]),
                  active_kernel->dot(data, n, table->twisted + first, table->folded + first));
}

gf horner(const powers *table, gf sum, const uint8_t *data, size_t length)
{
    while (length >= ELEMENT) {
        size_t n = length / ELEMENT < STRIDE ? length / ELEMENT : STRIDE;
        sum = advance(table, sum, data, n);
        data += n * ELEMENT;
        length -= n * ELEMENT;
    }
    if (length) {
        uint8_t last[ELEMENT] = {0};
        memcpy(last, data, length);
        sum = advance(table, sum, last, 1);
    }
    return sum;
}

void tagger_init(tagger *t, gf secret, size_t block_size)
{
    powers_init(&t->table, secret);
    t->block_size = block_size;
    t->strides[0] = GF_ONE;
    for (size_t i = 1; i <= block_size / ELEMENT / STRIDE; i++)
        t->strides[i] = gf_multiply(t->strides[i - 1], t->table.plain[0]);
}

gf tag(const tagger *t, const uint8_t *block, size_t length)
{
    gf sum = horner(&t->table, GF_ZERO, block, length);
    size_t padding = t->block_size / ELEMENT - elements(length);
    if (padding >= STRIDE)
        sum = gf_multiply(sum, t->strides[padding / STRIDE]);
    if (padding % STRIDE)
        sum = gf_multiply(sum, t->table.plain[STRIDE - padding % STRIDE]);
    return sum;
}

/* Up to MAX_ROWS rows. Those that reach a column share its reduction. */
static void combine_group(uint8_t *sum, const uint8_t *const *given, const size_t *lengths,
                          const gf *factors, size_t count)
{
    const uint8_t *rows[MAX_ROWS];
    size_t ends[MAX_ROWS]; /* of their whole elements, longest first */
    gf twisted[MAX_ROWS];
    for (size_t r = 0; r < count; r++) {
        size_t whole = lengths[r] - lengths[r] % ELEMENT, place = r;
        for (; place && ends[place - 1] < whole; place--) {
            rows[place] = rows[place - 1];
            ends[place] = ends[place - 1];
            twisted[place] = twisted[place - 1];
        }
        rows[place] = given[r];
        ends[place] = whole;
        twisted[place] = gf_twist(factors[r]);
        if (lengths[r] > whole) {
            uint8_t last[ELEMENT] = {0};
            const uint8_t *padded = memcpy(last, given[r] + whole, lengths[r] - whole);
            active_kernel->combine(sum + whole, &padded, &twisted[place], 1, 1);
        }
    }
    for (size_t at = 0; count; at = ends[--count]) {
        size_t length = ends[count - 1] - at;
        if (!length)
            continue;
        active_kernel->combine(sum + at, rows, twisted, count, length / ELEMENT);
        for (size_t r = 0; r < count; r++)
            rows[r] += length;
    }
}

void combine(uint8_t *sum, const uint8_t *const *rows, const size_t *lengths, const gf *factors,
             size_t count)
{
    for (size_t first = 0; first < count; first += MAX_ROWS) {
        size_t group = count - first < MAX_ROWS ? count - first : MAX_ROWS;
        combine_group(sum, rows + first, lengths + first, factors + first, group);
    }
}

void recipe_init(recipe *r, const gf *factors, size_t count)
{
    *r = (recipe){0};
    for (size_t i = 0; i < count; i++)
        r->twisted[i] = gf_twist(factors[i]);
    for (size_t p = 0; p < MAX_MIXED / 2; p++) {
        gf k = r->twisted[2 * p], l = r->twisted[2 * p + 1];
        r->folded[p] = (gf){l.lo ^ l.hi, k.lo ^ k.hi};
        /* A kernel takes one twisted operand for its plain value, and the other as it is. */
        r->excess = gf_add(r->excess, gf_multiply(k, gf_times_x(l)));
    }
}

void mix(uint8_t *const *sums, const recipe *recipes, size_t sum_count, const uint8_t *const *given,
         size_t count, size_t n)
{
    const uint8_t *rows[MAX_MIXED];
    memcpy(rows, given, count * sizeof *rows);
    if (count % 2)
        rows[count++] = given[0]; /* its factor is zero */
    active_kernel->mix(sums, recipes, sum_count, rows, count, n);
}
