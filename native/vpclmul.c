/* x86-64 with 256-bit VPCLMULQDQ: two elements a vector. */
#include "kernel.h"

#ifdef __x86_64__
#include <cpuid.h>
#include <immintrin.h>

#define TARGET __attribute__((target("avx2,pclmul,vpclmulqdq")))
#define LANES 2
typedef __m256i vec;

#define add _mm256_xor_si256
#define mirror(v) _mm256_shuffle_epi8(v, splat((gf){0x08090a0b0c0d0e0f, 0x0001020304050607}))
#define swap(v) _mm256_shuffle_epi32(v, 0x4e)
#define low(a, b) _mm256_clmulepi64_epi128(a, b, 0x00)
#define high(a, b) _mm256_clmulepi64_epi128(a, b, 0x11)
#define across(a) _mm256_clmulepi64_epi128(a, a, 0x01)
#define lows _mm256_unpacklo_epi64

static inline TARGET vec load(const void *p, size_t n)
{
    return n == LANES ? _mm256_loadu_si256(p)
                      : _mm256_set_m128i(_mm_setzero_si128(), _mm_loadu_si128(p));
}

static inline TARGET void store(void *p, vec v, size_t n)
{
    if (n == LANES)
        _mm256_storeu_si256(p, v);
    else
        _mm_storeu_si128(p, _mm256_castsi256_si128(v));
}

static inline TARGET vec splat(gf a)
{
    return _mm256_set_epi64x((long long)a.hi, (long long)a.lo, (long long)a.hi, (long long)a.lo);
}

static inline TARGET gf total(vec v)
{
    gf a;
    store(&a, add(v, _mm256_permute2x128_si256(v, v, 1)), 1);
    return a;
}

#include "lanes.h"

static bool usable(void)
{
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE))
        return false;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    bool saved = (a & 6) == 6; /* the operating system saves the wide registers */
    return saved && __get_cpuid_count(7, 0, &a, &b, &c, &d) && b & bit_AVX2 && c & bit_VPCLMULQDQ;
}

const kernel kernel_vpclmul = {"vpclmul", usable, dot, combine, mix};
#endif
