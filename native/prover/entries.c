#include "entries.h"

#include "inflate.h"
#include "location.h"
#include "names.h"
#include "sha256.h"
#include "stream.h"

#define EXTRAS_AT_ONCE 256 /* of the longest paths, these still fit a frame */

void make_room(entries *e, size_t count)
{
    e->count = count;
    e->sizes = borrow(count, sizeof *e->sizes);
    e->paths = borrow(count, sizeof *e->paths);
    e->targets = borrow(count, sizeof *e->targets);
    e->faults = borrow(count, sizeof *e->faults);
}

scope take_scope(value *v)
{
    take_tuple(v, 2);
    scope range = {.start = take_binary(v, MAX_PATH + 1)};
    if ((range.has_end = is_given(*v)))
        range.end = take_binary(v, MAX_PATH + 1);
    return range;
}

entries entries_in(value request, bool with_point)
{
    entries e = {.rate = count_in(request, "rate"), .digest = binary_in(request, "digest", DIGEST)};
    work.direct = flag_in(request, "direct");

    if (with_point) {
        bytes point = binary_in(request, "point", ELEMENT);
        if (point.length == ELEMENT)
            e.point = gf_load((const uint8_t *)point.at);
        else
            *request.bad = true;
    }

    value v = optional(request, "listing");
    if ((e.has_listing = is_given(v)))
        e.listing = take_binary(&v, SIZE_MAX);

    v = optional(request, "scope");
    if ((e.has_scope = is_given(v)))
        e.range = take_scope(&v);

    v = optional(request, "sizes");
    make_room(&e, take_list(&v, MAX_ENTRIES));
    for (size_t i = 0; i < e.count; i++)
        e.sizes[i] = take_integer(&v, NOT_ASKED, INT64_MAX);
    return e;
}

/* From an uncompressed listing, which is freed. */
static bool split_names(entries *e, buffer *listing)
{
    size_t at = 0, length = listing->length, found = 0;
    const char *text = borrow_text((bytes){length ? listing->at : "", length});
    buffer_free(listing);
    for (; at < length && found < e->count; found++) {
        e->paths[found] = text + at;
        at += strlen(text + at) + 1;
        if (at >= length || !is_plain(bytes_in(e->paths[found])))
            return refuse("the request is not valid: a path is not a plain relative one");
        e->targets[found] = text + at;
        at += strlen(text + at) + 1;
    }
    return (at == length && found == e->count) ||
           refuse("the request is not valid: each entry needs one size");
}

typedef struct {
    const char **expected; /* sorted */
    size_t count, next;
    buffer paths; /* packed, and not yet sent */
    size_t waiting;
} extras;

static void send_extras(extras *x)
{
    buffer message = {0};
    begin_message(&message, "extras", 1);
    put_string(&message, "paths");
    put_list(&message, x->waiting);
    buffer_add(&message, x->paths.at, x->paths.length);
    send_early(&message);
    buffer_free(&message);
    x->paths.length = x->waiting = 0;
}

static bool note_extra(void *context, const char *path, const char *target)
{
    (void)target;
    extras *x = context;
    while (x->next < x->count && strcmp(x->expected[x->next], path) < 0)
        x->next++;
    if (x->next == x->count || strcmp(x->expected[x->next], path) != 0) {
        put_name(&x->paths, path);
        if (++x->waiting == EXTRAS_AT_ONCE)
            send_extras(x);
    }
    return true;
}

static bool report_extras(const entries *e)
{
    extras x = {.expected = borrow(e->count, sizeof *x.expected), .count = e->count};
    memcpy(x.expected, e->paths, e->count * sizeof *x.expected);
    sort_texts(x.expected, e->count);
    bool walked = walk(e->range, note_extra, &x);
    if (walked && x.waiting)
        send_extras(&x);
    buffer_free(&x.paths);
    return walked;
}

static bool is_file(const entries *e, size_t i)
{
    return !*e->targets[i] && !is_folder(e->paths[i]);
}

static fault check_name(const char *path, const char *target)
{
    struct stat st;
    int error = look_at(path, &st);
    if (error)
        return (fault){.code = error};
    const char *found = S_ISLNK(st.st_mode) ? target_of(path) : "";
    if (*target && !*found)
        return (fault){.code = NOT_A_LINK};
    if (strcmp(target, found) == 0)
        return (fault){0};
    return (fault){.code = RELINKED, .target = borrow_text(bytes_in(found))};
}

bool take_listed_names(entries *e)
{
    buffer listing = {0};
    if (!inflate_into(&listing, e->listing, MAX_LISTING)) {
        buffer_free(&listing);
        return refuse("the request is not valid: a listing is damaged or over the limit");
    }
    if (!split_names(e, &listing) || (e->has_scope && !report_extras(e)))
        return false;
    for (size_t i = 0, found = 0; i < e->count; i++) {
        if (e->sizes[i] != NOT_ASKED && !is_file(e, i))
            e->faults[i] = check_name(e->paths[i], e->targets[i]);
        if (e->faults[i].code == RELINKED && (found += strlen(e->faults[i].target)) > MAX_LISTING)
            return refuse("the targets of its changed links are over the limit of one answer");
    }
    return true;
}

typedef struct {
    buffer listing;
    size_t wanted; /* one more than the request has, which shows that there are too many */
} own_names;

static bool add_own(void *context, const char *path, const char *target)
{
    own_names *own = context;
    buffer_add(&own->listing, path, strlen(path) + 1);
    buffer_add(&own->listing, target, strlen(target) + 1);
    return --own->wanted && own->listing.length <= MAX_LISTING;
}

bool take_own_names(entries *e, bool *differs)
{
    own_names own = {.wanted = e->count + 1};
    bool walked = !e->has_scope || walk(e->range, add_own, &own);
    sha256 h;
    uint8_t digest[DIGEST];
    sha256_begin(&h);
    sha256_add(&h, own.listing.at, own.listing.length);
    sha256_end(&h, digest);
    *differs = compare_bytes(e->digest, (bytes){(const char *)digest, DIGEST}) != 0;
    if (walked && !*differs)
        return split_names(e, &own.listing);
    buffer_free(&own.listing);
    return walked;
}

size_t asked_files(const entries *e, extent **extents, size_t **indexes)
{
    size_t count = 0;
    *extents = borrow(e->count, sizeof **extents);
    *indexes = borrow(e->count, sizeof **indexes);
    for (size_t i = 0; i < e->count; i++) {
        if (e->sizes[i] != NOT_ASKED && is_file(e, i)) {
            uint64_t size = (uint64_t)e->sizes[i];
            (*extents)[count] = (extent){.path = real(e->paths[i]), .size = size, .length = size};
            (*indexes)[count++] = i;
        }
    }
    return count;
}
