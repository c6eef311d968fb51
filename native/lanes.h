/* dot() and combine() for any vector of LANES elements with a carry-less multiply.
 *
 * The including file defines TARGET, LANES, the type vec and these:
 *   load(p, n), store(p, v, n)   the first n lanes; load leaves the others zero
 *   splat(a), total(v)           an element to every lane; the sum of the lanes
 *   add(a, b)                    exclusive or
 *   mirror(v), swap(v)           reverse each lane's bytes; exchange each lane's two words
 *   low(a, b), high(a, b)        carry-less products of the low words, of the high words */

#define INLINE static inline __attribute__((always_inline)) TARGET

#define LINE 4 /* elements in a cache line */

/* Data that is read in place comes from main memory. A prefetch past its end does no harm. */
INLINE void fetch_ahead(const uint8_t *data)
{
    __builtin_prefetch((const void *)((uintptr_t)data + 2048));
}

/* Karatsuba's three products, summed unreduced. */
typedef struct {
    vec lo, mid, hi;
} wide;

INLINE wide nothing(void)
{
    vec zero = splat((gf){0, 0});
    return (wide){zero, zero, zero};
}

INLINE void accumulate(wide *sum, vec bytes, vec twisted, vec folded)
{
    vec a = mirror(bytes);
    sum->lo = add(sum->lo, low(a, twisted));
    sum->hi = add(sum->hi, high(a, twisted));
    sum->mid = add(sum->mid, low(add(a, swap(a)), folded));
}

/* Cancel the low word with a multiple of the modulus and drop it. */
INLINE vec shift_out(vec a) { return add(swap(a), low(a, splat((gf){MODULUS, MODULUS}))); }

INLINE vec reduce(wide sum)
{
    vec mid = add(sum.mid, add(sum.lo, sum.hi));
    return add(sum.hi, shift_out(add(mid, shift_out(sum.lo))));
}

static TARGET gf dot(const uint8_t *data, size_t n, const gf *twisted, const gf *folded)
{
    wide sum = nothing();
    size_t i = 0;
#pragma GCC unroll 2
    for (; i + LINE <= n; i += LINE) {
        fetch_ahead(data + i * ELEMENT);
        for (size_t j = i; j < i + LINE; j += LANES)
            accumulate(&sum, load(data + j * ELEMENT, LANES), load(twisted + j, LANES),
                       load(folded + j, LANES));
    }
    for (; i < n; i++)
        accumulate(&sum, load(data + i * ELEMENT, 1), load(twisted + i, 1), load(folded + i, 1));
    return total(reduce(sum));
}

INLINE void combine_column(uint8_t *sum, const uint8_t *const *rows, const vec *twisted,
                           const vec *folded, size_t count, size_t at, size_t lanes)
{
    wide column = nothing();
    for (size_t r = 0; r < count; r++)
        accumulate(&column, load(rows[r] + at, lanes), twisted[r], folded[r]);
    store(sum + at, add(load(sum + at, lanes), mirror(reduce(column))), lanes);
}

INLINE void combine_rows(uint8_t *sum, const uint8_t *const *given, const gf *factors,
                         size_t count, size_t n)
{
    /* Local copies, which the stores to sum cannot alias. */
    const uint8_t *rows[MAX_ROWS];
    vec twisted[MAX_ROWS], folded[MAX_ROWS];
    for (size_t r = 0; r < count; r++) {
        rows[r] = given[r];
        twisted[r] = splat(factors[r]);
        folded[r] = splat(gf_fold(factors[r]));
    }
    size_t i = 0;
    for (; i + LANES <= n; i += LANES)
        combine_column(sum, rows, twisted, folded, count, i * ELEMENT, LANES);
    for (; i < n; i++)
        combine_column(sum, rows, twisted, folded, count, i * ELEMENT, 1);
}

static TARGET void combine(uint8_t *sum, const uint8_t *const *rows, const gf *twisted,
                           size_t count, size_t n)
{
    /* A constant count lets the compiler unroll the usual cases. */
    if (count == MAX_ROWS)
        combine_rows(sum, rows, twisted, MAX_ROWS, n);
    else if (count == 4)
        combine_rows(sum, rows, twisted, 4, n);
    else
        combine_rows(sum, rows, twisted, count, n);
}
