/* 64-bit ARM with PMULL: one element a vector. */
#include "kernel.h"

#ifdef __AARCH64EL__
#include <arm_neon.h>
#ifdef __linux__
#include <sys/auxv.h>
#endif

#ifdef __clang__
#define TARGET __attribute__((target("aes")))
#else
#define TARGET __attribute__((target("+crypto")))
#endif
#define LANES 1
typedef uint8x16_t vec;

#define load(p, n) ((void)(n), vld1q_u8((const uint8_t *)(p)))
#define store(p, v, n) ((void)(n), vst1q_u8((uint8_t *)(p), v))
#define add veorq_u8
#define words vreinterpretq_p64_u8

static inline TARGET vec swap(vec v) { return vextq_u8(v, v, 8); }
static inline TARGET vec mirror(vec v) { return swap(vrev64q_u8(v)); }
static inline TARGET vec splat(gf a) { return load(&a, 1); }

static inline TARGET vec low(vec a, vec b)
{
    return vreinterpretq_u8_p128(
        vmull_p64(vgetq_lane_p64(words(a), 0), vgetq_lane_p64(words(b), 0)));
}

static inline TARGET vec high(vec a, vec b)
{
    return vreinterpretq_u8_p128(vmull_high_p64(words(a), words(b)));
}

static inline TARGET vec across(vec a) { return low(a, swap(a)); }
static inline TARGET vec lows(vec a, vec b) { return vcombine_u8(vget_low_u8(a), vget_low_u8(b)); }

static inline TARGET gf total(vec v)
{
    gf a;
    store(&a, v, 1);
    return a;
}

#include "lanes.h"

static bool usable(void)
{
#if defined(__linux__)
    return getauxval(AT_HWCAP) & HWCAP_PMULL;
#elif defined(__APPLE__)
    return true;
#else
    return false;
#endif
}

const kernel kernel_pmull = {"pmull", usable, dot, combine, mix};
#endif
