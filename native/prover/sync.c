/* Making what was written outlast a power cut. */
#define _GNU_SOURCE
#include <errno.h>
#include <unistd.h>

#include "../writer.h"
#include "changes.h"
#include "location.h"
#include "names.h"
#include "requests.h"

#define FEW 16 /* up to this many files are synced one by one; beyond, their file system at once */
#define MAX_DIRTY (4 * 1024 * 1024)

static buffer dirty; /* paths, each with its zero byte */
static size_t dirty_count, last_dirty;
static int early_error; /* from a sync that was not asked for */

#define EACH_DIRTY(path)                                                                           \
    for (const char *path = dirty.at; dirty_count && path < dirty.at + dirty.length;               \
         path += strlen(path) + 1)

static bytes folder_of(const char *path)
{
    size_t length = strlen(path) - is_folder(path);
    while (length && path[length - 1] != '/')
        length--;
    return (bytes){path, length};
}

/* What is gone needs no sync, and what may not be read cannot be opened for one. */
static int sync_and_close(int fd)
{
    if (fd < 0)
        return is_absent(errno) || is_bad_name(errno) || errno == EACCES ? 0 : errno;
    int error = sync_one(fd);
    close(fd);
    return error;
}

/* One for each file system: a location may have others mounted inside it. */
static int sync_file_systems(void)
{
    bytes last = {NULL, 0};
    struct stat st, synced;
    bool any = false;
    EACH_DIRTY(path) {
        bytes folder = folder_of(path);
        if (last.at && compare_bytes(folder, last) == 0)
            continue;
        int fd = open_folder(borrow_text(last = folder)), error = 0;
        if (fd >= 0 && fstat(fd, &st) == 0 && !(any && st.st_dev == synced.st_dev)) {
            error = sync_all(fd);
            synced = st;
            any = true;
        }
        close_quietly(fd);
        if (error)
            return error;
    }
    return 0;
}

static int sync_each(void)
{
    int error = 0;
    EACH_DIRTY(path) {
        const char *name, *next = path + strlen(path) + 1;
        int folder = seek_parent(path, &name);
        if ((error = sync_and_close(folder < 0 ? -1 : open_in(folder, name, O_RDONLY, 0))))
            break;
        bool last_in_folder =
            next == dirty.at + dirty.length || compare_bytes(folder_of(path), folder_of(next));
        if (last_in_folder && (error = sync_and_close(open_folder(borrow_text(folder_of(path))))))
            break;
    }
    return error;
}

static int sync_dirty(void)
{
    if (here.device)
        return sync_one(here.writer);
    int error = dirty_count > FEW || here.is_new ? sync_file_systems() : ENOSYS;
    if (error == ENOSYS)
        error = sync_each();
    here.is_new &= !dirty_count;
    dirty.length = dirty_count = 0;
    return error;
}

void mark_dirty(const char *path)
{
    if (here.device || (dirty_count && strcmp(dirty.at + last_dirty, path) == 0))
        return;
    if (dirty.length > MAX_DIRTY) {
        int error = sync_dirty();
        early_error = early_error ? early_error : error;
    }
    last_dirty = dirty.length;
    buffer_add(&dirty, path, strlen(path) + 1);
    dirty_count++;
}

void forget_dirty(void)
{
    buffer_free(&dirty);
    dirty_count = early_error = 0;
}

bool answer_sync(value request, buffer *out)
{
    (void)request;
    int error = sync_dirty();
    error = error ? error : early_error;
    early_error = 0;
    return error ? refuse_error("", error) : put_done(out, NULL, 0);
}
