#include "walk.h"

#include "faults.h"
#include "folder.h"
#include "location.h"
#include "names.h"
#include "stream.h"

typedef struct {
    scope range;
    visitor *visit;
    void *context;
    bool ended;
    int error;
    char path[MAX_PATH + 1];
} walker;

/* The name in the folder `path` at which the range begins, or in which it does. */
static const char *first_name(const walker *w, bytes path)
{
    bytes start = w->range.start;
    if (!starts_with(start, path))
        return "";
    bytes rest = {start.at + path.length, start.length - path.length};
    const char *slash = memchr(rest.at, '/', rest.length);
    return borrow_text(slash ? (bytes){rest.at, (size_t)(slash - rest.at) + 1} : rest);
}

static void walk_folder(walker *w, size_t length)
{
    folder f;
    int error = folder_open(&f, w->path, first_name(w, (bytes){w->path, length}));
    for (const char *name; !error && !w->ended && (name = folder_next(&f, &error));) {
        bytes path = {w->path, length + strlen(name)};
        if (path.length > MAX_PATH ||
            (length == 0 && (is_note(name) || is_escrow(name) || strcmp(name, KEPT) == 0)))
            continue;
        strcpy(w->path + length, name);
        w->ended = is_stopped() || (w->range.has_end && compare_bytes(path, w->range.end) >= 0);
        if (!w->ended && compare_bytes(path, w->range.start) >= 0) {
            __atomic_fetch_add(&work.files, 1, __ATOMIC_RELAXED);
            w->ended = !w->visit(w->context, w->path, may_be_link(name) ? target_of(w->path) : "");
        }
        if (!w->ended && w->path[path.length - 1] == '/')
            walk_folder(w, path.length);
    }
    if (is_not_the_data(error)) {
        w->error = error;
        w->ended = true;
    }
    folder_close(&f, w->ended);
}

bool walk(scope range, visitor *visit, void *context)
{
    walker w = {range, visit, context, false, 0, ""};
    walk_folder(&w, 0);
    return !w.error || refuse_error("", w.error);
}
