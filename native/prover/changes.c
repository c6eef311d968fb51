/* Answering requests to write, publish, remove and delete. */
#define _GNU_SOURCE
#include "changes.h"

#include <errno.h>
#include <unistd.h>

#include "../naming.h"
#include "../writer.h"
#include "location.h"
#include "names.h"
#include "requests.h"

#define MAX_MODE 0177777

bool put_done(buffer *out, const int *codes, size_t count)
{
    size_t blocked = 0;
    for (size_t i = 0; i < count; i++)
        blocked += codes[i] != 0;
    begin_message(out, "done", blocked ? 1 : 0);
    if (!blocked)
        return true;
    put_string(out, "blocked");
    put_list(out, blocked);
    for (size_t i = 0; i < count; i++)
        if (codes[i])
            put_unsigned(out, i);
    return true;
}

static int write_to_device(const part *p)
{
    if (is_draft(p->path) || (uint64_t)p->offset + p->length > here.device)
        return EINVAL;
    return write_at(here.writer, p->data, p->length, p->offset);
}

bool answer_write(value request, buffer *out)
{
    value v = field(request, "parts");
    size_t count = take_list(&v, MAX_FILES);
    part *parts = borrow(count, sizeof *parts);
    for (part *p = parts; p < parts + count; p++) {
        take_tuple(&v, 6);
        p->path = real(take_path(&v));
        p->offset = take_integer(&v, 0, INT64_MAX);
        bytes data = take_binary(&v, SIZE_MAX);
        p->data = (const uint8_t *)data.at;
        p->length = data.length;
        p->size = take_integer(&v, 0, INT64_MAX);
        p->mode = take_integer(&v, 0, MAX_MODE) & 0777;
        p->mtime = take_integer(&v, INT64_MIN, INT64_MAX);
        p->create = is_draft(p->path);
        if ((uint64_t)p->offset + p->length > (uint64_t)p->size)
            *request.bad = true;
    }
    if (!is_sound(request))
        return false;
    cursor c = cursor_at(here.root);
    int error = 0;
    const part *p = parts;
    for (; p < parts + count && !error; p++) {
        mark_dirty(p->path);
        error = here.device ? write_to_device(p) : write_part(&c, p);
    }
    cursor_close(&c);
    return error ? refuse_error(p[-1].path, error) : put_done(out, NULL, 0);
}

int remove_draft(const char *path)
{
    int error = is_draft(path) && !here.device ? remove_name(seeking(), path) : 0;
    return is_absent(error) || is_bad_name(error) ? 0 : error;
}

bool answer_remove(value request, buffer *out)
{
    value v = field(request, "drafts");
    size_t count = take_list(&v, MAX_FILES);
    const char **drafts = borrow(count, sizeof *drafts);
    for (size_t i = 0; i < count; i++)
        drafts[i] = take_draft(&v);
    if (!is_sound(request))
        return false;
    for (size_t i = 0; i < count; i++) {
        int error = remove_draft(real(drafts[i]));
        if (error)
            return refuse_error(drafts[i], error);
    }
    return put_done(out, NULL, 0);
}

typedef struct {
    const char *path, *draft, *target;
    unsigned mode;
    int64_t mtime;
    bool replace;
} item;

static item take_item(value *v)
{
    item it;
    take_tuple(v, 6);
    it.path = take_path_or_empty(v);
    it.draft = take_path_or_empty(v);
    bytes target = take_binary(v, MAX_TARGET);
    it.target = borrow_text(target);
    it.mode = take_integer(v, 0, MAX_MODE) & 0777;
    it.mtime = take_integer(v, INT64_MIN, INT64_MAX);
    it.replace = take_flag(v);

    /* A file or link needs a draft beside it, and a folder has none. */
    bytes folder = {it.path, (size_t)(last_name(it.path) - it.path)};
    bytes beside = {it.draft, (size_t)(last_name(it.draft) - it.draft)};
    bool fits = *last_name(it.path) ? is_draft(it.draft) && compare_bytes(folder, beside) == 0
                                    : !*it.draft && !target.length;
    if (!fits || strlen(it.target) != target.length)
        *v->bad = true;
    return it;
}

static int make_folder(const item *it)
{
    const char *name;
    int parent = seek_parent(it->path, &name);
    if (parent < 0)
        return errno;
    bool made = mkdirat(parent, name, 0700) == 0;
    if (!made && errno != EEXIST)
        return errno;
    struct stat st;
    /* It cannot be opened, to set its mode, unless its owner may read it. */
    if (it->replace && fstatat(parent, name, &st, AT_SYMLINK_NOFOLLOW) == 0 &&
        S_ISDIR(st.st_mode) && ~st.st_mode & S_IRWXU)
        fchmodat(parent, name, (st.st_mode & 07777) | S_IRWXU, AT_SYMLINK_NOFOLLOW);
    int fd = open_in(parent, name, O_RDONLY | O_DIRECTORY, 0);
    if (fd < 0)
        return errno;
    /* Failures are let pass: some file systems have no modes. */
    struct timespec times[] = {timespec_of(it->mtime), timespec_of(it->mtime)};
    if (made || it->replace) {
        futimens(fd, times);
        fchmod(fd, (mode_t)it->mode);
    }
    close(fd);
    return 0;
}

static int draft_link(const item *it)
{
    const char *name;
    int error = here.file ? EEXIST : remove_draft(it->draft);
    if (error)
        return error;
    int folder = seek_parent(it->draft, &name);
    if (folder < 0 || symlinkat(it->target, folder, name) < 0)
        return errno;
    struct timespec times[] = {timespec_of(it->mtime), timespec_of(it->mtime)};
    utimensat(folder, name, times, AT_SYMLINK_NOFOLLOW);
    return 0;
}

static void give_names(const item *items, int *codes, size_t count)
{
    cursor c = cursor_at(here.root);
    bool *absent = borrow(count, sizeof *absent);
    for (size_t i = 0; i < count; i++) {
        const item *it = &items[i];
        if (*it->draft && !codes[i]) {
            codes[i] = rename_draft(&c, real(it->draft), last_name(real(it->path)), it->replace);
            absent[i] = codes[i] == ENOENT;
        }
        mark_dirty(real(it->path));
    }
    cursor_close(&c);
    for (size_t i = 0; i < count; i++) {
        /* A draft that is gone counts as renamed. But some file systems say ENOENT of a name
         * that they cannot hold. */
        struct stat st;
        if (absent[i] && look_at(items[i].draft, &st) == ENOENT)
            codes[i] = 0;
    }
}

bool answer_publish(value request, buffer *out)
{
    value v = field(request, "items");
    size_t count = take_list(&v, MAX_FILES);
    item *items = borrow(count, sizeof *items);
    int *codes = borrow(count, sizeof *codes);
    for (size_t i = 0; i < count; i++)
        items[i] = take_item(&v);
    if (!is_sound(request))
        return false;
    for (size_t i = 0; i < count; i++) {
        if (here.device)
            codes[i] = EEXIST;
        else if (*items[i].target)
            codes[i] = draft_link(&items[i]);
        else if (!*items[i].draft && !here.file)
            codes[i] = make_folder(&items[i]);
    }
    give_names(items, codes, count);
    look_for_the_file();
    for (size_t i = 0; i < count; i++)
        if (codes[i] && !is_in_the_way(codes[i]))
            return refuse_error(items[i].path, codes[i]);
    return put_done(out, codes, count);
}

bool answer_delete(value request, buffer *out)
{
    value v = field(request, "items");
    size_t count = take_list(&v, MAX_FILES);
    const char **paths = borrow(count, sizeof *paths);
    uint64_t *stamps = borrow(count, sizeof *stamps);
    int *codes = borrow(count, sizeof *codes);
    for (size_t i = 0; i < count; i++) {
        take_tuple(&v, 2);
        paths[i] = take_path(&v);
        stamps[i] = take_unsigned(&v);
    }
    if (!is_sound(request))
        return false;
    /* All are looked at first, as deleting one hard link changes the stamp of the others. */
    for (size_t i = 0; i < count; i++) {
        struct stat st;
        int error = here.file ? EPERM : look_at(paths[i], &st);
        if (is_absent(error))
            paths[i] = NULL;
        else if (error || stamps[i] != (S_ISREG(st.st_mode) ? stamp_of(&st) : 0))
            codes[i] = EPERM;
    }
    for (size_t i = 0; i < count; i++)
        if (paths[i] && !codes[i] && !(codes[i] = remove_name(seeking(), paths[i])))
            mark_dirty(paths[i]);
    return put_done(out, codes, count);
}
