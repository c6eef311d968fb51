/* RFC 1321, in the compiler's own vectors. */
#include "md5.h"

#include <string.h>

#include "../kernel.h"

#define INLINE static inline __attribute__((always_inline))
#define CHUNK 64

typedef uint32_t words __attribute__((vector_size(4 * MD5_LANES)));

/* 2^32 |sin(i + 1)| */
static const uint32_t sines[64] = {
    0xd76aa478, 0xe8c7b756, 0x242070db, 0xc1bdceee, 0xf57c0faf, 0x4787c62a, 0xa8304613, 0xfd469501,
    0x698098d8, 0x8b44f7af, 0xffff5bb1, 0x895cd7be, 0x6b901122, 0xfd987193, 0xa679438e, 0x49b40821,
    0xf61e2562, 0xc040b340, 0x265e5a51, 0xe9b6c7aa, 0xd62f105d, 0x02441453, 0xd8a1e681, 0xe7d3fbc8,
    0x21e1cde6, 0xc33707d6, 0xf4d50d87, 0x455a14ed, 0xa9e3e905, 0xfcefa3f8, 0x676f02d9, 0x8d2a4c8a,
    0xfffa3942, 0x8771f681, 0x6d9d6122, 0xfde5380c, 0xa4beea44, 0x4bdecfa9, 0xf6bb4b60, 0xbebfbc70,
    0x289b7ec6, 0xeaa127fa, 0xd4ef3085, 0x04881d05, 0xd9d4d039, 0xe6db99e5, 0x1fa27cf8, 0xc4ac5665,
    0xf4292244, 0x432aff97, 0xab9423a7, 0xfc93a039, 0x655b59c3, 0x8f0ccc92, 0xffeff47d, 0x85845dd1,
    0x6fa87e4f, 0xfe2ce6e0, 0xa3014314, 0x4e0811a1, 0xf7537e82, 0xbd3af235, 0x2ad7d2bb, 0xeb86d391,
};
static const int rotations[4][4] = {{7, 12, 17, 22}, {5, 9, 14, 20}, {4, 11, 16, 23}, {6, 10, 15, 21}};
/* Each round takes the words of a chunk from a first one on, in steps. */
static const int firsts[4] = {0, 1, 5, 0}, steps[4] = {1, 5, 3, 7};

INLINE uint32_t word_at(const uint8_t *b)
{
    return b[0] | (uint32_t)b[1] << 8 | (uint32_t)b[2] << 16 | (uint32_t)b[3] << 24;
}

/* With `seeds`, they stand for the chunk's first word. */
INLINE void compress(words state[4], const uint8_t *chunk, const words *seeds)
{
    words a = state[0], b = state[1], c = state[2], d = state[3];
#pragma GCC unroll 64
    for (int i = 0; i < 64; i++) {
        int round = i / 16, at = (firsts[round] + i * steps[round]) % 16;
        int by = rotations[round][i % 4];
        words sum = seeds && at == 0 ? a + *seeds + sines[i]
                                     : a + (word_at(chunk + 4 * at) + sines[i]);
        sum += round == 0   ? d ^ (b & (c ^ d))
               : round == 1 ? c ^ (d & (b ^ c))
               : round == 2 ? b ^ c ^ d
                            : c ^ (b | ~d);
        a = d, d = c, c = b;
        b += sum << by | sum >> (32 - by);
    }
    state[0] += a, state[1] += b, state[2] += c, state[3] += d;
}

typedef void bulk(words state[4], const uint8_t *data, size_t chunks);

static void bulk_plain(words state[4], const uint8_t *data, size_t chunks)
{
    for (; chunks; chunks--, data += CHUNK)
        compress(state, data, NULL);
}

#ifdef __x86_64__
__attribute__((target("avx2"))) static void bulk_avx2(words state[4], const uint8_t *data,
                                                      size_t chunks)
{
    for (; chunks; chunks--, data += CHUNK)
        compress(state, data, NULL);
}
#endif

static bulk *fastest(void)
{
#ifdef __x86_64__
    if (active_kernel != &kernel_portable && __builtin_cpu_supports("avx2"))
        return bulk_avx2;
#endif
    return bulk_plain;
}

void md5_seeded(const uint8_t given[MD5_LANES][SEED_SIZE], const uint8_t *data, size_t length,
                uint8_t digests[MD5_LANES][MD5_SIZE])
{
    words seeds, zero = {0};
    words state[4] = {zero + 0x67452301, zero + 0xefcdab89, zero + 0x98badcfe, zero + 0x10325476};
    for (int lane = 0; lane < MD5_LANES; lane++)
        seeds[lane] = word_at(given[lane]);

    /* The chunk with the seed, and the last bytes with the padding, are put together here. */
    uint8_t ends[3 * CHUNK] = {0};
    size_t head = length < CHUNK - SEED_SIZE ? length : CHUNK - SEED_SIZE;
    size_t middle = (length - head) / CHUNK, tail = (length - head) % CHUNK;
    memcpy(ends + SEED_SIZE, data, head);
    memcpy(ends + SEED_SIZE + head, data + length - tail, tail);
    size_t used = SEED_SIZE + head + tail, chunks = (used + 1 + 8 + CHUNK - 1) / CHUNK;
    ends[used] = 0x80;
    for (int i = 0; i < 8; i++)
        ends[chunks * CHUNK - 8 + i] = (uint8_t)(8 * ((uint64_t)length + SEED_SIZE) >> 8 * i);

    bulk *run = fastest();
    compress(state, ends, &seeds);
    run(state, data + head, middle);
    run(state, ends + CHUNK, chunks - 1);
    for (int lane = 0; lane < MD5_LANES; lane++)
        for (int i = 0; i < MD5_SIZE; i++)
            digests[lane][i] = (uint8_t)(state[i / 4][lane] >> 8 * (i % 4));
}
