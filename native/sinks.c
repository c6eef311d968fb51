#include "sinks.h"

#include <string.h>

#include "cells.h"

typedef struct {
    sink base;
    tagger tagger;
    uint8_t *tags, *next;
} tag_sink;

static void reset_tags(sink *base) { ((tag_sink *)base)->next = ((tag_sink *)base)->tags; }

static void take_tag(sink *base, const uint8_t *block, size_t length)
{
    tag_sink *s = (tag_sink *)base;
    gf_store(s->next, block ? tag(&s->tagger, block, length) : GF_ZERO);
    s->next += ELEMENT;
}

bool read_tags(const reading *job, uint8_t *room, gf secret, uint8_t *tags)
{
    tag_sink s = {.base = {room, take_tag, NULL, reset_tags, false}, .tags = tags};
    tagger_init(&s.tagger, secret, job->block_size);
    return read_extents(job, &s.base);
}

/* Blocks wait until there are enough to share one reduction a column. */
typedef struct {
    sink base;
    uint8_t *room, *sum;
    size_t block_size;
    gf point, start, power;
    const uint8_t *rows[MAX_ROWS];
    size_t lengths[MAX_ROWS], count;
    gf factors[MAX_ROWS];
} proof_sink;

static void reset_proof(sink *base)
{
    proof_sink *s = (proof_sink *)base;
    memset(s->sum, 0, s->block_size);
    s->power = s->start;
    s->count = 0;
    base->slot = s->room;
}

static void drain_proof(sink *base)
{
    proof_sink *s = (proof_sink *)base;
    combine(s->sum, s->rows, s->lengths, s->factors, s->count);
    s->count = 0;
    base->slot = s->room;
}

static void take_proof(sink *base, const uint8_t *block, size_t length)
{
    proof_sink *s = (proof_sink *)base;
    s->power = gf_multiply(s->power, s->point);
    if (!block)
        return;
    s->rows[s->count] = block;
    s->lengths[s->count] = length;
    s->factors[s->count] = s->power;
    base->slot += (length + 4095) / 4096 * 4096;
    if (++s->count == MAX_ROWS)
        drain_proof(base);
}

bool read_proof(const reading *job, uint8_t *room, gf point, uint64_t before, uint8_t *sum)
{
    proof_sink s = {.base = {room, take_proof, drain_proof, reset_proof, false},
                    .room = room,
                    .sum = sum,
                    .block_size = job->block_size,
                    .point = point,
                    .start = gf_power(point, before)};
    return read_extents(job, &s.base);
}

typedef struct {
    sink base;
    uint8_t *bytes, *defined; /* before `defined`, every byte has been written */
} copy_sink;

static void reset_copy(sink *base)
{
    copy_sink *s = (copy_sink *)base;
    base->slot = s->defined = s->bytes;
}

static void take_copy(sink *base, const uint8_t *block, size_t length)
{
    copy_sink *s = (copy_sink *)base;
    if (block) {
        memset(s->defined, 0, (size_t)(base->slot - s->defined));
        s->defined = base->slot + length;
    }
    base->slot += length;
}

bool read_bytes(const reading *job, uint8_t *bytes, bool *any)
{
    copy_sink s = {.base = {bytes, take_copy, NULL, reset_copy, true}, .bytes = bytes};
    bool finished = read_extents(job, &s.base);
    if ((*any = s.defined != bytes))
        memset(s.defined, 0, (size_t)(s.base.slot - s.defined));
    return finished;
}

typedef struct {
    sink base;
    const uint8_t *weight;
    uint8_t *sums;
} weighing_sink;

/* It wants copies, so the reading never starts over. */
static void reset_nothing(sink *base) { (void)base; }

static void take_weighed(sink *base, const uint8_t *block, size_t length)
{
    weighing_sink *s = (weighing_sink *)base;
    if (block)
        add_weighed(s->sums, block, length, s->weight);
    s->weight += WEIGHT;
}

bool read_weighed(const reading *job, uint8_t *room, const uint8_t *weights, uint8_t *sums)
{
    weighing_sink s = {{room, take_weighed, NULL, reset_nothing, true}, weights, sums};
    return read_extents(job, &s.base);
}
