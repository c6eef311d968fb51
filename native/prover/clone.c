/* Making drafts from files that are here already, as cheaply as the file system allows. */
#define _GNU_SOURCE
#include <errno.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/ioctl.h>
#include <sys/syscall.h>
#endif

#include "../naming.h"
#include "../writer.h"
#include "changes.h"
#include "location.h"
#include "names.h"
#include "requests.h"
#include "stream.h"

#define SHARE_BLOCKS 0x40049409 /* FICLONE, as Btrfs, XFS and ZFS can */
#define STEP (8 * 1024 * 1024)

typedef struct {
    const char *path, *draft;
    uint64_t size;
    bool link;
} twin;

/* Each copies some bytes, and returns how many, or -1. This one gives 0 if it cannot be used. */
static ssize_t in_kernel(int source, int target, int64_t at)
{
#ifdef __linux__
    int64_t from = at, to = at;
    ssize_t n = syscall(SYS_copy_file_range, source, &from, target, &to, (size_t)STEP, 0u);
    if (n < 0)
        return errno == ENOSPC || errno == EDQUOT || errno == EIO ? -1 : 0;
    start_disk(target, at, n);
    return n;
#else
    return (void)source, (void)target, (void)at, 0;
#endif
}

static ssize_t by_reading(int source, int target, int64_t at)
{
    uint8_t *room = scratch();
    ssize_t n = room ? pread(source, room, MAX_BLOCK, (off_t)at) : -1;
    if (n <= 0)
        return -1;
    bool zeros = !room[0] && memcmp(room, room + 1, (size_t)n - 1) == 0; /* they become a hole */
    return zeros || write_at(target, room, (size_t)n, at) == 0 ? n : -1;
}

static bool copy_bytes(int source, int target, const struct stat *st)
{
#ifdef __linux__
    if (ioctl(target, SHARE_BLOCKS, source) == 0)
        return true;
#endif
    bool dense = (int64_t)st->st_blocks * 512 >= st->st_size;
    for (int64_t at = 0; at < st->st_size;) {
        ssize_t n = dense ? in_kernel(source, target, at) : by_reading(source, target, at);
        if (n < 0 || is_stopped())
            return false;
        dense &= n > 0;
        at += n;
        __atomic_fetch_add(&work.bytes, (uint64_t)n, __ATOMIC_RELAXED);
    }
    return ftruncate(target, st->st_size) == 0;
}

static bool make_draft(const twin *t, int source)
{
    struct stat st;
    const char *draft;
    int beside = seek_parent(t->draft, &draft);
    if (beside < 0 || fstat(source, &st) < 0 || !S_ISREG(st.st_mode) ||
        (uint64_t)st.st_size != t->size || !is_draft(t->draft))
        return false;
    int target = open_in(beside, draft, O_WRONLY | O_CREAT | O_EXCL, st.st_mode & 0777);
    if (target < 0)
        return false;
    bool copied = copy_bytes(source, target, &st);
    struct timespec times[] = {{.tv_nsec = UTIME_OMIT}, timespec_of(modified_ns(&st))};
    if (futimens(target, times) == 0)
        fchmod(target, st.st_mode & 0777);
    return close(target) == 0 && copied;
}

static bool clone_file(cursor *c, const twin *t)
{
    const char *name;
    int folder = cursor_seek(c, t->path, &name);
    int source = folder < 0 ? -1 : open_in(folder, name, O_RDONLY, 0);
    bool made = source >= 0 && make_draft(t, source);
    close_quietly(source);
    if (!made)
        remove_draft(t->draft);
    return made;
}

bool answer_clone(value request, buffer *out)
{
    value v = field(request, "items");
    size_t count = take_list(&v, MAX_FILES);
    twin *twins = borrow(count, sizeof *twins);
    int *failed = borrow(count, sizeof *failed);
    for (twin *t = twins; t < twins + count; t++) {
        take_tuple(&v, 4);
        t->path = real(take_path(&v));
        t->size = take_count(&v);
        t->draft = real(take_draft(&v));
        t->link = take_flag(&v);
    }
    if (!is_sound(request))
        return false;
    for (size_t i = 0; i < count; i++) {
        int error = remove_draft(twins[i].draft);
        if (error)
            return refuse_error(twins[i].draft, error);
    }
    cursor c[] = {cursor_at(here.root), cursor_at(here.root)};
    for (size_t i = 0; i < count; i++) {
        const twin *t = &twins[i];
        failed[i] = here.device || !t->link || !is_draft(t->draft) ||
                    link_draft(c, t->path, t->draft, t->size);
    }
    /* Not every file system has hard links. */
    for (size_t i = 0; i < count && !here.device; i++)
        if (!(failed[i] = failed[i] && !clone_file(c, &twins[i])))
            mark_dirty(twins[i].draft);
    cursor_close(&c[0]);
    cursor_close(&c[1]);
    return put_done(out, failed, count);
}
