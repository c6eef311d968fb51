#include "hash.h"

static gf add_modulo(gf a, gf b, gf modulus)
{
    gf sum = {a.lo + b.lo, 0};
    bool over = __builtin_add_overflow(a.hi, b.hi, &sum.hi);
    over |= __builtin_add_overflow(sum.hi, sum.lo < a.lo, &sum.hi);
    if (over || sum.hi > modulus.hi || (sum.hi == modulus.hi && sum.lo >= modulus.lo))
        sum = (gf){sum.lo - modulus.lo, sum.hi - modulus.hi - (sum.lo < modulus.lo)};
    return sum;
}

/* `a` is below the modulus; `b` need not be. */
static gf multiply_modulo(gf a, gf b, gf modulus)
{
    gf product = GF_ZERO;
    for (int bit = 127; bit >= 0; bit--) {
        product = add_modulo(product, product, modulus);
        if ((bit < 64 ? b.lo : b.hi) >> bit % 64 & 1)
            product = add_modulo(product, a, modulus);
    }
    return product;
}

static gf multiply(const hash *h, gf a, gf b)
{
    return h->modular ? multiply_modulo(a, b, h->point) : gf_multiply(a, b);
}

void hash_init(hash *h, bool modular, gf point)
{
    h->modular = modular;
    h->point = point;
    if (modular)
        weights_init(&h->table.weights, point);
    else
        powers_init(&h->table.powers, point);
    h->base = modular ? h->table.weights.weight[2] : point;
}

gf hash_add(const hash *h, gf a, gf b)
{
    return h->modular ? add_modulo(a, b, h->point) : gf_add(a, b);
}

gf hash_shift(const hash *h, gf value, uint64_t by_elements)
{
    for (gf power = h->base; by_elements && (value.lo | value.hi); by_elements >>= 1) {
        if (by_elements & 1)
            value = multiply(h, value, power);
        power = multiply(h, power, power);
    }
    return value;
}

gf hash_append(const hash *h, gf value, const uint8_t *data, size_t length)
{
    if (data && !h->modular)
        return horner(&h->table.powers, value, data, length);
    value = hash_shift(h, value, elements(length));
    if (!data)
        return value;
    uint8_t wide[2 * ELEMENT];
    residue(&h->table.weights, data, length, wide);
    value = hash_add(h, value, multiply(h, h->base, gf_load(wide)));
    return hash_add(h, value, multiply(h, (gf){1, 0}, gf_load(wide + ELEMENT)));
}
