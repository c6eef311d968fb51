/* dot(), combine() and mix() for any vector of LANES elements with a carry-less multiply.
 *
 * The including file defines TARGET, LANES, the type vec and these:
 *   load(p, n), store(p, v, n)   the first n lanes; load leaves the others zero
 *   splat(a), total(v)           an element to every lane; the sum of the lanes
 *   add(a, b)                    exclusive or
 *   mirror(v), swap(v)           reverse each lane's bytes; exchange each lane's two words
 *   low(a, b), high(a, b)        carry-less products of the low words, of the high words
 *   across(a)                    the product of the low word and the high word
 *   lows(a, b)                   the low word of a, and that of b above it */

#define INLINE static inline __attribute__((always_inline)) TARGET

#define LINE 4 /* elements in a cache line */

/* Data that is read in place comes from main memory. A prefetch past its end does no harm. */
INLINE void fetch_ahead(const uint8_t *data, size_t by)
{
    __builtin_prefetch((const void *)((uintptr_t)data + by));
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
        fetch_ahead(data + i * ELEMENT, 2048);
        for (size_t j = i; j < i + LINE; j += LANES)
            accumulate(&sum, load(data + j * ELEMENT, LANES), load(twisted + j, LANES),
                       load(folded + j, LANES));
    }
    for (; i < n; i++)
        accumulate(&sum, load(data + i * ELEMENT, 1), load(twisted + i, 1), load(folded + i, 1));
    return total(reduce(sum));
}

INLINE void add_to(uint8_t *sum, vec value, size_t lanes)
{
    store(sum, add(load(sum, lanes), mirror(value)), lanes);
}

INLINE void combine_column(uint8_t *sum, const uint8_t *const *rows, const vec *twisted,
                           const vec *folded, size_t count, size_t at, size_t lanes)
{
    wide column = nothing();
    for (size_t r = 0; r < count; r++)
        accumulate(&column, load(rows[r] + at, lanes), twisted[r], folded[r]);
    add_to(sum + at, reduce(column), lanes);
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

/* Two rows' elements, mirrored, and their operands for Karatsuba's middle product. */
typedef struct {
    vec first, second, folded;
} couple;

INLINE void accumulate_couple(wide *sum, vec first, vec second, vec folded)
{
    sum->lo = add(sum->lo, low(first, second));
    sum->hi = add(sum->hi, high(first, second));
    sum->mid = add(sum->mid, across(folded));
}

/* Winograd: a k + b l = (a + l)(b + k) + a b + k l. All sums share a b, and all columns k l. */
INLINE void mix_columns(uint8_t *const *sums, const recipe *recipes, size_t sum_count,
                        const uint8_t *const *rows, size_t pairs, size_t at, size_t width,
                        size_t lanes)
{
    couple couples[MAX_MIXED / 2][LINE];
    wide shared[LINE];
    for (size_t c = 0; c < width; c++)
        shared[c] = nothing();
    for (size_t p = 0; p < pairs; p++) {
        fetch_ahead(rows[2 * p] + at, 128);
        fetch_ahead(rows[2 * p + 1] + at, 128);
        for (size_t c = 0; c < width; c++) {
            vec a = mirror(load(rows[2 * p] + at + c * sizeof(vec), lanes));
            vec b = mirror(load(rows[2 * p + 1] + at + c * sizeof(vec), lanes));
            couples[p][c] = (couple){a, b, lows(add(a, swap(a)), add(b, swap(b)))};
            accumulate_couple(&shared[c], a, b, couples[p][c].folded);
        }
    }
    for (size_t s = 0; s < sum_count; s++) {
        const recipe *r = &recipes[s];
        wide columns[LINE];
        fetch_ahead(sums[s] + at, 128);
        for (size_t c = 0; c < width; c++)
            columns[c] = shared[c];
        for (size_t p = 0; p < pairs; p++) {
            vec k = splat(r->twisted[2 * p]), l = splat(r->twisted[2 * p + 1]);
            vec folded = splat(r->folded[p]);
            for (size_t c = 0; c < width; c++)
                accumulate_couple(&columns[c], add(couples[p][c].first, l),
                                  add(couples[p][c].second, k), add(couples[p][c].folded, folded));
        }
        vec excess = splat(r->excess);
        for (size_t c = 0; c < width; c++)
            add_to(sums[s] + at + c * sizeof(vec), add(reduce(columns[c]), excess), lanes);
    }
}

static TARGET void mix(uint8_t *const *sums, const recipe *recipes, size_t sum_count,
                       const uint8_t *const *rows, size_t count, size_t n)
{
    size_t i = 0;
    for (; i + LINE <= n; i += LINE)
        mix_columns(sums, recipes, sum_count, rows, count / 2, i * ELEMENT, LINE / LANES, LANES);
    for (; i < n; i++)
        mix_columns(sums, recipes, sum_count, rows, count / 2, i * ELEMENT, 1, 1);
}
