/* Answering a token. */
#include <inttypes.h>
#include <stdio.h>

#include "entries.h"
#include "hash.h"
#include "location.h"
#include "names.h"
#include "requests.h"
#include "sha256.h"
#include "slices.h"

#define BATCH_FILES 8192
#define BATCH_NAMES (1024 * 1024)
#define MAX_SIZE (INT64_MAX / 4) /* its length in bits fills 8 bytes */

typedef struct {
    hash hash;
    uint64_t rate;
    gf total;   /* of all the files so far, end to end */
    gf *values; /* of each of the last files */
} hasher;

typedef struct {
    sink base;
    const hash *hash;
    const slice *slice;
    size_t part;
    uint64_t done; /* of that part */
    gf values[SLICE_FILES];
} hash_sink;

static void reset_values(sink *base)
{
    hash_sink *s = (hash_sink *)base;
    s->part = s->done = 0;
    memset(s->values, 0, sizeof s->values);
}

static void take_block(sink *base, const uint8_t *block, size_t length)
{
    hash_sink *s = (hash_sink *)base;
    for (; s->done == s->slice->parts[s->part].length; s->done = 0)
        s->part++;
    s->values[s->part] = hash_append(s->hash, s->values[s->part], block, length);
    s->done += length;
}

static void read_parts(void *context, const slice *s, const reading *job, uint8_t *room, void *own)
{
    hash_sink *out = own;
    out->base = (sink){room, take_block, NULL, reset_values, false};
    out->hash = &((const hasher *)context)->hash;
    out->slice = s;
    read_extents(job, &out->base);
}

static void add_parts(void *context, const slice *s, void *own)
{
    hasher *h = context;
    for (size_t i = 0; i < s->count; i++) {
        const extent *part = &s->parts[i];
        uint64_t after = blocks_in(part->size - part->offset - part->length, ELEMENT);
        gf shifted = hash_shift(&h->hash, ((const hash_sink *)own)->values[i], after);
        h->values[s->first + i] = hash_add(&h->hash, h->values[s->first + i], shifted);
    }
}

static bool hash_files(hasher *h, const extent *files, fault *faults, size_t count)
{
    h->values = borrow(count, sizeof *h->values);
    size_t own = sizeof(hash_sink);
    task t = {.extents = files,
              .faults = faults,
              .count = count,
              .block_size = MAX_BLOCK,
              .rate = h->rate,
              .drops_faulty = true,
              .read = read_parts,
              .merge = add_parts,
              .context = h,
              .own_size = own};
    if (!read_in_slices(&t))
        return false;
    for (size_t i = 0; i < count; i++) {
        uint8_t length[ELEMENT];
        gf_store(length, (gf){.hi = 8 * files[i].size});
        gf value = faults[i].code ? GF_ZERO : h->values[i];
        h->values[i] = hash_append(&h->hash, value, length, ELEMENT);
        gf earlier = hash_shift(&h->hash, h->total, blocks_in(files[i].size, ELEMENT) + 1);
        h->total = hash_add(&h->hash, earlier, h->values[i]);
    }
    return true;
}

static bool put_values(buffer *out, const gf *values, size_t count, const entries *e)
{
    begin_message(out, "values", 2);
    put_string(out, "values");
    uint8_t *to = put_room(out, count * ELEMENT);
    for (size_t i = 0; i < count; i++)
        gf_store(to + i * ELEMENT, values[i]);
    return put_faults(out, e->faults, e->count);
}

/* One walk through the whole location. */
typedef struct {
    hasher *hasher; /* NULL if only the names are wanted */
    sha256 names;
    extent *files;
    size_t count, weight, mark;
    bool differs, refused;
} tree;

static void end_batch(tree *t)
{
    fault *faults = borrow(t->count, sizeof *faults);
    if (t->hasher && !hash_files(t->hasher, t->files, faults, t->count))
        t->refused = true;
    for (size_t i = 0; t->hasher && i < t->count; i++)
        t->differs |= faults[i].code != 0; /* with names, the owner will hear which file it was */
    t->count = t->weight = 0;
    end_seeking();
    give_back(t->mark);
}

static bool add_entry(void *context, const char *path, const char *target)
{
    tree *t = context;
    struct stat st;
    char digits[24];
    if (look_at(path, &st))
        return true;
    uint64_t size = S_ISREG(st.st_mode) ? (uint64_t)st.st_size : 0;
    sha256_add(&t->names, path, strlen(path) + 1);
    sha256_add(&t->names, target, strlen(target) + 1);
    sha256_add(&t->names, digits, (size_t)sprintf(digits, "%" PRIu64, size) + 1);
    if (!*target && !is_folder(path)) {
        const char *kept = real(borrow_text(bytes_in(path)));
        t->files[t->count++] = (extent){.path = kept, .size = size, .length = size};
    }
    t->weight += strlen(path) + strlen(target) + 32;
    if (t->count == BATCH_FILES || t->weight > BATCH_NAMES)
        end_batch(t);
    return !t->differs && !t->refused;
}

static bool pass_over_tree(hasher *h, bytes digest, bool *differs)
{
    uint8_t found[DIGEST];
    tree t = {.hasher = h, .files = borrow(BATCH_FILES, sizeof *t.files)};
    t.mark = borrowed();
    sha256_begin(&t.names);
    if (!walk((scope){.start = bytes_in("")}, add_entry, &t))
        return false;
    end_batch(&t);
    sha256_end(&t.names, found);
    *differs = t.differs || compare_bytes(digest, (bytes){(const char *)found, DIGEST}) != 0;
    return !t.refused;
}

static bool answer_for_tree(hasher *h, const entries *e, buffer *out)
{
    /* Names first, so that a tree that differs is not read for nothing. It may still change
     * before the second walk, which is not a wrong answer. */
    bool differs;
    if (!pass_over_tree(NULL, e->digest, &differs))
        return false;
    if (!differs && !pass_over_tree(h, e->digest, &differs))
        return false;
    if (differs)
        return begin_message(out, "differs", 0), true;
    return put_values(out, &h->total, 1, e);
}

bool answer_fingerprint(value request, buffer *out)
{
    entries e = entries_in(request, true);
    value named = field(request, "code");
    bytes code = take_string(&named);
    bool per_file = flag_in(request, "per_file"), modular = !compare_bytes(code, bytes_in("crt"));
    if (!modular && compare_bytes(code, bytes_in("rs")) != 0)
        *request.bad = true;
    for (size_t i = 0; i < e.count; i++)
        if (e.sizes[i] > MAX_SIZE)
            *request.bad = true;
    if (!is_sound(request))
        return false;
    if (!e.point.hi && e.point.lo < (modular ? 2 : 1))
        return refuse("the request is not valid: that is not a point of the code");

    hasher *h = borrow(1, sizeof *h);
    hash_init(&h->hash, modular, e.point);
    h->rate = e.rate;
    if (!e.has_listing)
        return answer_for_tree(h, &e, out);
    if (!take_listed_names(&e))
        return false;

    extent *files;
    size_t *indexes, count = asked_files(&e, &files, &indexes);
    fault *faults = borrow(count, sizeof *faults);
    if (!hash_files(h, files, faults, count))
        return false;
    for (size_t i = 0; i < count; i++)
        e.faults[indexes[i]] = faults[i];
    return per_file ? put_values(out, h->values, count, &e) : put_values(out, &h->total, 1, &e);
}
