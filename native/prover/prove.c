/* Answering a challenge. The proof is a sum, so threads can each take a share of its terms. */
#include "../cells.h"
#include "../sinks.h"
#include "entries.h"
#include "requests.h"
#include "slices.h"

#define MAX_SPAN (UINT64_C(4) << 30)

typedef struct {
    gf point;
    const uint8_t *weights; /* in place of the point, for a public receipt */
    size_t block_size;
    uint8_t *sum, *gaps;
} proof;

static void read_share(void *context, const slice *s, const reading *job, uint8_t *room, void *own)
{
    read_proof(job, room, ((const proof *)context)->point, s->before, own);
}

static void add_share(void *context, const slice *s, void *own)
{
    proof *p = context;
    uint8_t *sum = p->sum;
    const uint8_t *share = own;
    for (size_t at = 0, end = p->block_size; at < end; at++)
        sum[at] ^= share[at];
    memcpy(p->gaps + s->before, s->gaps, (size_t)s->blocks);
}

static void weigh_share(void *context, const slice *s, const reading *job, uint8_t *room, void *own)
{
    const proof *p = context;
    read_weighed(job, room, p->weights + s->before * WEIGHT, own);
    memcpy(p->gaps + s->before, s->gaps, (size_t)s->blocks);
}

static void add_weighed_share(void *context, void *own)
{
    proof *p = context;
    add_sums(p->sum, own, cells_in(p->block_size));
}

static bool end_at(extent *last, uint64_t limit, size_t block_size)
{
    if (limit > last->size || (limit < last->size && limit % block_size))
        return refuse("the request is not valid: the limit is not the end of a block");
    last->length = limit;
    return true;
}

static bool begin_at(extent *first, uint64_t offset, size_t block_size)
{
    if (offset > first->length || offset % block_size)
        return refuse("the request is not valid: the offset is not the start of a block");
    first->offset = offset;
    first->length -= offset;
    return true;
}

static bool count_blocks(const extent *extents, size_t count, size_t block_size, size_t *blocks)
{
    uint64_t size = 0;
    for (const extent *e = extents; e < extents + count; e++) {
        size += e->length;
        *blocks += (size_t)blocks_in(e->length, block_size);
        if (size > MAX_SPAN || *blocks > MAX_SPAN_BLOCKS)
            return refuse("the request is not valid: the span is over the limit");
    }
    return true;
}

static bool answer(value request, buffer *out, bool is_public)
{
    entries e = entries_in(request, !is_public);
    bytes weights = {0};
    if (is_public) {
        value v = field(request, "weights");
        weights = take_binary(&v, MAX_SPAN_BLOCKS * WEIGHT);
    }
    size_t block_size = block_size_in(request), blocks = 0, *indexes;
    uint64_t offset = count_in(request, "offset");
    bool has_limit = is_given(optional(request, "limit")), differs = false;
    uint64_t limit = has_limit ? count_in(request, "limit") : 0;
    field(request, "sizes");
    if (!is_sound(request))
        return false;
    if (!(e.has_listing ? take_listed_names(&e) : take_own_names(&e, &differs)))
        return false;
    if (differs)
        return begin_message(out, "differs", 0), true;

    extent *extents;
    size_t count = asked_files(&e, &extents, &indexes);
    if (count && has_limit && indexes[count - 1] == e.count - 1 &&
        !end_at(&extents[count - 1], limit, block_size))
        return false;
    if (count && indexes[0] == 0 && !begin_at(&extents[0], offset, block_size))
        return false;
    if (!count_blocks(extents, count, block_size, &blocks))
        return false;

    if (is_public && weights.length != blocks * WEIGHT)
        return refuse("the request is not valid: each block needs one weight");

    size_t length = is_public ? cells_in(block_size) * WEIGHED : block_size;
    proof p = {e.point, (const uint8_t *)weights.at, block_size, borrow(length, 1),
               borrow(blocks, 1)};
    fault *faults = borrow(count, sizeof *faults);
    task t = {.extents = extents,
              .faults = faults,
              .count = count,
              .block_size = block_size,
              .rate = e.rate,
              .read = is_public ? weigh_share : read_share,
              .merge = is_public ? NULL : add_share,
              .finish = is_public ? add_weighed_share : NULL,
              .context = &p,
              .own_size = length};
    if (!read_in_slices(&t))
        return false;
    for (size_t i = 0; i < count; i++)
        e.faults[indexes[i]] = faults[i];

    while (length && !p.sum[length - 1])
        length--;
    begin_message(out, "proof", 3);
    put_string(out, "block");
    put_binary(out, p.sum, length);
    put_gaps(out, p.gaps, blocks);
    return put_faults(out, e.faults, e.count);
}

bool answer_prove(value request, buffer *out) { return answer(request, out, false); }
bool answer_weigh(value request, buffer *out) { return answer(request, out, true); }
