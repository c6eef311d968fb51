#include "inflate.h"

#define MAX_BITS 15
#define LITERALS 288
#define DISTANCES 32
#define END_OF_BLOCK 256

typedef struct {
    bytes packed;
    size_t bit; /* the next to read */
    buffer *out;
    size_t most;
    bool bad;
} stream;

/* A canonical Huffman code: how many words it has of each length, and their symbols in order. */
typedef struct {
    uint16_t counts[MAX_BITS + 1], symbols[LITERALS];
} code;

static unsigned fail(stream *s)
{
    s->bad = true;
    return 0;
}

static unsigned take_bits(stream *s, unsigned count)
{
    unsigned bits = 0;
    if (s->bit + count > 8 * s->packed.length)
        return fail(s);
    for (unsigned i = 0; i < count; i++, s->bit++)
        bits |= ((uint8_t)s->packed.at[s->bit / 8] >> s->bit % 8 & 1u) << i;
    return bits;
}

static void make_code(code *c, const uint8_t *lengths, unsigned count)
{
    unsigned next[MAX_BITS + 1] = {0}; /* where the symbols of each length go */
    memset(c->counts, 0, sizeof c->counts);
    for (unsigned symbol = 0; symbol < count; symbol++)
        if (lengths[symbol])
            c->counts[lengths[symbol]]++;
    for (unsigned length = 1; length < MAX_BITS; length++)
        next[length + 1] = next[length] + c->counts[length];
    for (unsigned symbol = 0; symbol < count; symbol++)
        if (lengths[symbol])
            c->symbols[next[lengths[symbol]]++] = (uint16_t)symbol;
}

static unsigned take_symbol(stream *s, const code *c)
{
    unsigned rank = 0, shorter = 0; /* among the words of this length; how many are shorter */
    for (unsigned length = 1; length <= MAX_BITS; length++) {
        rank = 2 * rank + take_bits(s, 1);
        if (rank < c->counts[length])
            return c->symbols[shorter + rank];
        rank -= c->counts[length];
        shorter += c->counts[length];
    }
    return fail(s);
}

static void emit(stream *s, unsigned byte)
{
    if (s->out->length == s->most)
        fail(s);
    else
        *buffer_grow(s->out, 1) = (char)byte;
}

/* Lengths and distances come in groups of 4 and of 2 symbols, each with one more extra bit. */
static unsigned take_amount(stream *s, unsigned symbol, unsigned group)
{
    if (symbol < group)
        return symbol;
    unsigned extra = symbol / group - 1;
    return ((group + symbol % group) << extra) + take_bits(s, extra);
}

static void coded_block(stream *s, const code *first, const code *second)
{
    for (unsigned symbol; (symbol = take_symbol(s, first)) != END_OF_BLOCK && !s->bad;) {
        if (symbol < END_OF_BLOCK) {
            emit(s, symbol);
            continue;
        }
        unsigned length = symbol == 285 ? 258 : 3 + take_amount(s, symbol - 257, 4);
        unsigned distance = 1 + take_amount(s, take_symbol(s, second), 2);
        if (symbol > 285 || distance > 32768 || distance > s->out->length)
            fail(s);
        for (; length && !s->bad; length--)
            emit(s, (uint8_t)s->out->at[s->out->length - distance]);
    }
}

static void stored_block(stream *s)
{
    take_bits(s, (8 - s->bit % 8) % 8);
    unsigned length = take_bits(s, 16);
    if (take_bits(s, 16) != (length ^ 0xffff))
        fail(s);
    for (; length && !s->bad; length--)
        emit(s, take_bits(s, 8));
}

static void make_fixed_codes(code *first, code *second)
{
    uint8_t lengths[LITERALS + DISTANCES];
    memset(lengths, 8, LITERALS);
    memset(lengths + 144, 9, 256 - 144);
    memset(lengths + 256, 7, 280 - 256);
    memset(lengths + LITERALS, 5, DISTANCES);
    make_code(first, lengths, LITERALS);
    make_code(second, lengths + LITERALS, DISTANCES);
}

static void dynamic_block(stream *s)
{
    static const uint8_t order[] = {
        16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15,
    };
    uint8_t lengths[LITERALS + DISTANCES] = {0}, own[sizeof order] = {0};
    unsigned literals = 257 + take_bits(s, 5), distances = 1 + take_bits(s, 5);
    unsigned given = 4 + take_bits(s, 4);
    code of_lengths, first, second;
    for (unsigned i = 0; i < given; i++)
        own[order[i]] = (uint8_t)take_bits(s, 3);
    make_code(&of_lengths, own, sizeof own);
    for (unsigned at = 0; at < literals + distances && !s->bad;) {
        unsigned symbol = take_symbol(s, &of_lengths), length = 0, times = 1;
        if (symbol < 16) {
            length = symbol;
        } else if (symbol == 16) {
            length = at ? lengths[at - 1] : fail(s);
            times = 3 + take_bits(s, 2);
        } else {
            times = symbol == 17 ? 3 + take_bits(s, 3) : 11 + take_bits(s, 7);
        }
        if (times > literals + distances - at)
            times = fail(s);
        memset(lengths + at, (int)length, times);
        at += times;
    }
    make_code(&first, lengths, literals);
    make_code(&second, lengths + literals, distances);
    coded_block(s, &first, &second);
}

static uint32_t adler32(const buffer *b)
{
    uint32_t low = 1, high = 0;
    for (size_t i = 0; i < b->length; i++) {
        low = (low + (uint8_t)b->at[i]) % 65521;
        high = (high + low) % 65521;
    }
    return high << 16 | low;
}

bool inflate_into(buffer *out, bytes packed, size_t most)
{
    stream s = {packed, 0, out, most, false};
    unsigned method = take_bits(&s, 8), flags = take_bits(&s, 8);
    if ((method & 0x8f) != 8 || (method << 8 | flags) % 31 || flags & 0x20)
        return false;
    code fixed[2]; /* made once, as a block that uses them may have only ten bits */
    make_fixed_codes(&fixed[0], &fixed[1]);
    for (bool last = false; !last && !s.bad;) {
        last = take_bits(&s, 1);
        switch (take_bits(&s, 2)) {
        case 0: stored_block(&s); break;
        case 1: coded_block(&s, &fixed[0], &fixed[1]); break;
        case 2: dynamic_block(&s); break;
        default: fail(&s);
        }
    }
    take_bits(&s, (8 - s.bit % 8) % 8);
    uint32_t checksum = 0;
    for (int i = 0; i < 4; i++)
        checksum = checksum << 8 | take_bits(&s, 8);
    return !s.bad && checksum == adler32(out);
}
