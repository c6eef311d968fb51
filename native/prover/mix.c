/* Answering for recovery data. Each thread keeps sums of its own, which add up. */
#include "../mixer.h"
#include "../sinks.h"
#include "entries.h"
#include "location.h"
#include "names.h"
#include "requests.h"
#include "slices.h"

typedef struct {
    mixing mixing;
    row_part *parts;
    uint8_t *sums;
} task_of_mixing;

static size_t size_of_sums(const mixing *m) { return m->count * m->width; }

/* `own` has the sums, the rows as they are read, and room for packing them. */
static void read_share(void *context, const slice *s, const reading *job, uint8_t *room, void *own)
{
    (void)room;
    const task_of_mixing *t = context;
    const row_part *parts = t->parts + s->first;
    uint8_t *data = (uint8_t *)own + size_of_sums(&t->mixing);
    for (size_t first = 0, end = 0; first < s->count; first = end) {
        while (end < s->count && parts[end].row - parts[first].row < MAX_MIXED)
            end++;
        reading some = *job;
        some.extents += first;
        some.gaps += first;
        some.count = end - first;
        bool any;
        if (read_bytes(&some, data, &any) && any)
            mix_parts(&t->mixing, parts + first, end - first, data, own,
                      data + MAX_MIXED * t->mixing.width);
    }
}

static void add_share(void *context, void *own)
{
    task_of_mixing *t = context;
    const uint8_t *share = own;
    for (size_t at = 0, end = size_of_sums(&t->mixing); at < end; at++)
        t->sums[at] ^= share[at];
}

static size_t take_size(value *v) { return (size_t)take_integer(v, 0, MAX_BLOCK); }

bool answer_mix(value request, buffer *out)
{
    value v = field(request, "listing");
    entries e = {.listing = take_binary(&v, SIZE_MAX)};
    v = field(request, "factors");
    bytes factors = take_binary(&v, MAX_ENTRIES * MAX_SUMS * ELEMENT);
    value count = field(request, "count"), width = field(request, "width");
    task_of_mixing t = {.mixing = {.factors = (const uint8_t *)factors.at,
                                   .count = take_size(&count),
                                   .width = take_size(&width)}};
    t.mixing.rows = t.mixing.count ? factors.length / ELEMENT / t.mixing.count : 0;

    v = field(request, "parts");
    make_room(&e, take_list(&v, MAX_ENTRIES));
    extent *extents = borrow(e.count, sizeof *extents);
    t.parts = borrow(e.count, sizeof *t.parts);
    for (size_t i = 0; i < e.count; i++) {
        take_tuple(&v, 5);
        e.sizes[i] = NOT_ASKED;
        extents[i].size = take_count(&v);
        extents[i].offset = take_count(&v);
        extents[i].length = t.parts[i].length = take_size(&v);
        t.parts[i].row = take_size(&v);
        t.parts[i].at = take_size(&v);
        if (extents[i].offset + extents[i].length > extents[i].size)
            *request.bad = true;
    }
    if (!mixing_is_sound(&t.mixing, t.parts, e.count))
        *request.bad = true;
    if (!is_sound(request) || !take_listed_names(&e))
        return false;
    for (size_t i = 0; i < e.count; i++)
        extents[i].path = real(e.paths[i]);

    size_t size = size_of_sums(&t.mixing);
    t.sums = borrow(size, 1);
    task all = {.extents = extents,
                .faults = e.faults,
                .count = e.count,
                .block_size = MAX_BLOCK,
                .slice_bytes = MAX_MIXED * MAX_BLOCK,
                .read = read_share,
                .finish = add_share,
                .context = &t,
                .own_size = size + 2 * MAX_MIXED * t.mixing.width};
    if (!read_in_slices(&all))
        return false;

    begin_message(out, "mixed", 2);
    put_string(out, "sums");
    put_list(out, t.mixing.count);
    for (const uint8_t *sum = t.sums; sum < t.sums + size; sum += t.mixing.width) {
        size_t length = t.mixing.width;
        while (length && !sum[length - 1])
            length--;
        put_binary(out, sum, length);
    }
    return put_faults(out, e.faults, e.count);
}
