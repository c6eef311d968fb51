/* x86-64 with PCLMULQDQ: one element a vector. */
#include "kernel.h"

#ifdef __x86_64__
#include <cpuid.h>
#include <immintrin.h>

#define TARGET __attribute__((target("pclmul,ssse3")))
#define LANES 1
typedef __m128i vec;

#define load(p, n) ((void)(n), _mm_loadu_si128((const vec *)(p)))
#define store(p, v, n) ((void)(n), _mm_storeu_si128((vec *)(p), v))
#define add _mm_xor_si128
#define mirror(v) _mm_shuffle_epi8(v, splat((gf){0x08090a0b0c0d0e0f, 0x0001020304050607}))
#define swap(v) _mm_shuffle_epi32(v, 0x4e)
#define low(a, b) _mm_clmulepi64_si128(a, b, 0x00)
#define high(a, b) _mm_clmulepi64_si128(a, b, 0x11)
#define across(a) _mm_clmulepi64_si128(a, a, 0x01)
#define lows _mm_unpacklo_epi64

static inline TARGET vec splat(gf a) { return load(&a, 1); }

static inline TARGET gf total(vec v)
{
    gf a;
    store(&a, v, 1);
    return a;
}

#include "lanes.h"

/* Not __builtin_cpu_supports, which rests on start-up code that a static build may lack. */
static bool usable(void)
{
    unsigned a, b, c, d;
    return __get_cpuid(1, &a, &b, &c, &d) && c & bit_PCLMUL && c & bit_SSSE3;
}

const kernel kernel_pclmul = {"pclmul", usable, dot, combine, mix};
#endif
