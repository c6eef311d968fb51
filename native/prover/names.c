#include "names.h"

bool is_plain(bytes path)
{
    if (!path.length || path.length > MAX_PATH || memchr(path.at, 0, path.length))
        return false;
    for (size_t start = 0, end; start < path.length; start = end + 1) {
        const char *slash = memchr(path.at + start, '/', path.length - start);
        end = slash ? (size_t)(slash - path.at) : path.length;
        if (starts_with(bytes_in(".."), (bytes){path.at + start, end - start}))
            return false; /* empty, one dot or two */
    }
    return true;
}

const char *last_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

bool is_draft(const char *path)
{
    return starts_with(bytes_in(last_name(path)), bytes_in(".habeas-")) && ends_with(path, ".part");
}

bool is_kept(const char *path)
{
    return starts_with(bytes_in(path), bytes_in(KEPT)) ||
           (starts_with(bytes_in(path), bytes_in(".habeas-kept-")) && !strchr(path, '/') &&
            is_draft(path));
}

bool is_note(const char *name)
{
    bytes start = bytes_in(".habeas-spread-");
    size_t labelled = start.length + 8;
    return starts_with(bytes_in(name), start) &&
           (strlen(name) <= labelled || strcmp(name + labelled, ".catalogue/") == 0);
}

bool is_escrow(const char *name)
{
    bytes start = bytes_in(".habeas-escrow-");
    return starts_with(bytes_in(name), start) && !strchr(name, '/') &&
           strspn(name + start.length, "0123456789abcdef") == 8 && name[start.length + 8] == '-';
}

const char *take_path_or_empty(value *v)
{
    bytes path = take_binary(v, MAX_PATH);
    if (path.length && !is_plain(path))
        *v->bad = true;
    return borrow_text(path);
}

const char *take_path(value *v)
{
    const char *path = take_path_or_empty(v);
    if (!*path)
        *v->bad = true;
    return path;
}

const char *take_draft(value *v)
{
    const char *path = take_path(v);
    if (!is_draft(path))
        *v->bad = true;
    return path;
}
