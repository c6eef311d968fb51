/* Answering requests to list, describe and read. */
#include <time.h>

#include "../naming.h"
#include "../sinks.h"
#include "../writer.h"
#include "folder.h"
#include "location.h"
#include "names.h"
#include "requests.h"

#define MAX_DATA (8 * 1024 * 1024)

bool answer_list(value request, buffer *out)
{
    value v = field(request, "folder");
    const char *path = take_path_or_empty(&v);
    bytes start = binary_in(request, "start", MAX_PATH + 2);
    bytes prefix = bytes_in(here.file ? "" : path);
    if (!is_sound(request))
        return false;

    const char *from = starts_with(start, prefix) ? borrow_text(start) + prefix.length : "";
    buffer names = {0}, whole = {0};
    size_t count = 0, weight = 0;
    bool more = false;
    folder f;
    int error = folder_open(&f, path, from);
    for (const char *name; !error && !more && (name = folder_next(&f, &error));) {
        whole.length = 0;
        buffer_add(&whole, prefix.at, prefix.length);
        buffer_add(&whole, name, strlen(name) + 1);
        if (compare_bytes(bytes_in(whole.at), start) < 0)
            continue;
        const char *target = may_be_link(name) ? target_of(whole.at) : "";
        weight += whole.length - 1 + strlen(target);
        more = count == MAX_ENTRIES || weight >= MAX_LISTING;
        if (!more && whole.length - 1 > MAX_PATH) {
            error = LONG_PATH;
        } else if (!more) {
            put_list(&names, 2);
            put_name(&names, whole.at);
            put_name(&names, target);
            count++;
        }
    }
    folder_close(&f, more);

    begin_message(out, "listing", 2);
    put_string(out, "names");
    put_list(out, error ? 0 : count);
    buffer_add(out, names.at, error ? 0 : names.length);
    put_string(out, error ? "fault" : "more");
    if (error)
        put_fault(out, 0, (fault){.code = error});
    else
        put_flag(out, more);
    buffer_free(&names);
    buffer_free(&whole);
    return !is_not_the_data(error) || refuse_error("", error);
}

static void outwait(const struct stat *all, const fault *faults, size_t count)
{
    int64_t now = now_ns(), longest = 0;
    for (size_t i = 0; i < count; i++)
        if (!faults[i].code && time_to_settle(&all[i], now) > longest)
            longest = time_to_settle(&all[i], now);
    struct timespec wait = timespec_of(longest);
    nanosleep(&wait, NULL);
}

static unsigned links_of(const char *path)
{
    return here.device ? 1 : count_names(seeking(), real(path));
}

bool answer_describe(value request, buffer *out)
{
    value v = field(request, "paths");
    size_t count = take_list(&v, MAX_FILES), found = 0;
    const char **paths = borrow(count, sizeof *paths);
    for (size_t i = 0; i < count; i++)
        paths[i] = take_path_or_empty(&v);
    bool settle = flag_in(request, "settle"), links = flag_in(request, "links");
    if (!is_sound(request))
        return false;

    struct stat *all = borrow(count, sizeof *all);
    fault *faults = borrow(count, sizeof *faults);
    for (size_t i = 0; i < count; i++)
        found += !(faults[i].code = look_at(paths[i], &all[i]));
    begin_message(out, "described", 3);
    put_string(out, "found");
    put_list(out, found);
    for (size_t i = 0; i < count; i++) {
        const struct stat *st = &all[i];
        if (faults[i].code)
            continue;
        put_list(out, 5);
        put_unsigned(out, st->st_mode);
        put_unsigned(out, S_ISREG(st->st_mode) ? (uint64_t)st->st_size : 0);
        put_integer(out, modified_ns(st));
        put_unsigned(out, S_ISREG(st->st_mode) && !here.device ? stamp_of(st) : 0);
        put_name(out, S_ISLNK(st->st_mode) ? target_of(paths[i]) : "");
    }
    put_string(out, "links");
    put_list(out, links ? count : 0);
    for (size_t i = 0; links && i < count; i++)
        put_unsigned(out, faults[i].code ? 0 : links_of(paths[i]));
    if (settle)
        outwait(all, faults, count);
    return put_faults(out, faults, count);
}

bool answer_read(value request, buffer *out)
{
    size_t block_size = block_size_in(request);
    value v = field(request, "extents");
    size_t count = take_list(&v, MAX_FILES), size = 0, blocks = 0;
    extent *extents = borrow(count, sizeof *extents);
    for (extent *e = extents; e < extents + count; e++) {
        take_tuple(&v, 5);
        e->path = real(take_path(&v));
        e->size = take_count(&v);
        e->offset = take_count(&v);
        e->length = (uint64_t)take_integer(&v, 0, (int64_t)(MAX_DATA - size));
        e->stamp = take_unsigned(&v);
        if (e->offset + e->length > e->size)
            *request.bad = true;
        size += (size_t)e->length;
        blocks += (size_t)blocks_in(e->length, block_size);
    }
    if (!is_sound(request))
        return false;

    reading job = reading_here(extents, count, block_size, borrow(blocks, 1));
    bool any;
    begin_message(out, "data", 3);
    put_string(out, "data");
    size_t before = out->length;
    if (!read_bytes(&job, put_room(out, size), &any))
        return refuse("the read was stopped");
    if (!any) {
        out->length = before;
        put_room(out, 0);
    }
    fault *faults = borrow(count, sizeof *faults);
    for (size_t i = 0; i < count; i++)
        faults[i] = (fault){failure_of(&extents[i]), extents[i].found, NULL};
    put_gaps(out, job.gaps, blocks);
    return put_faults(out, faults, count);
}
