#define _GNU_SOURCE
#include "reader.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include "beneath.h"
#include "direct.h"
#include "disks.h"
#include "window.h"

static pthread_key_t scratch_key;
static void make_scratch_key(void) { pthread_key_create(&scratch_key, free); }

uint8_t *scratch(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_scratch_key);
    void *room = pthread_getspecific(scratch_key);
    if (!room && posix_memalign(&room, 4096, MAX_ROWS * MAX_BLOCK) == 0)
        pthread_setspecific(scratch_key, room);
    return room;
}

/* The open file, or -1 with the extent's error set. */
static int open_extent(cursor *c, extent *e, bool *sparse, bool on_trust)
{
    const char *name;
    struct stat st;
    int folder = cursor_seek(c, e->path, &name);
    int fd = folder < 0 ? -1 : open_in(folder, name, O_RDONLY, 0);
    if (fd >= 0 && on_trust)
        return fd;
    if (fd < 0 || fstat(fd, &st) < 0) {
        e->error = errno == ELOOP || errno == ENXIO ? NOT_A_FILE : errno;
    } else if (!S_ISREG(st.st_mode)) {
        e->error = NOT_A_FILE;
    } else if ((uint64_t)st.st_size != e->size) {
        e->error = RESIZED;
        e->found = (uint64_t)st.st_size;
    } else {
        *sparse = (uint64_t)st.st_blocks * 512 < e->size && knows_its_holes(fd);
        return fd;
    }
    if (fd >= 0)
        close(fd);
    return -1;
}

/* Where data next begins, at or after `offset`. When in doubt, right there. */
static uint64_t next_data(int fd, uint64_t offset)
{
#ifdef SEEK_DATA
    /* Asked from inside data, some systems give the next stretch of it. */
    if (lseek(fd, (off_t)offset, SEEK_HOLE) != (off_t)offset)
        return offset;
    off_t found = lseek(fd, (off_t)offset, SEEK_DATA);
    /* ENXIO also means "past the end", and a file cut short must not pass for a hole. */
    if (found < 0 && errno == ENXIO)
        found = lseek(fd, 0, SEEK_END);
    if (found > 0 && (uint64_t)found > offset)
        return (uint64_t)found;
#else
    (void)fd;
#endif
    return offset;
}

/* pread, not mmap: a failing disk must give an error, not a signal. */
static bool read_block(int fd, extent *e, direct *d, uint8_t *to, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        uint64_t at = offset + done;
        ssize_t n = d ? direct_read(d, fd, to + done, length - done, at, e->offset + e->length)
                      : pread(fd, to + done, length - done, (off_t)at);
        if (n > 0) {
            done += (size_t)n;
        } else if (n == 0 || errno != EINTR) {
            e->error = n == 0 ? CHANGED : errno;
            return false;
        }
    }
    return true;
}

static void check_unchanged(int fd, extent *e)
{
    struct stat st;
    if (fstat(fd, &st) < 0)
        e->error = errno;
    else if (e->stamp ? stamp_of(&st) != e->stamp : (uint64_t)st.st_size != e->size)
        e->error = CHANGED;
}

typedef struct {
    const reading *job;
    sink *out;
    bool may_map;
    uint8_t *gap;   /* the next block's */
    direct *direct; /* NULL to read through the cache */
} pass;

static bool stopped(const pass *p)
{
    return __atomic_load_n(&p->job->meter->stop, __ATOMIC_RELAXED);
}

static void deliver(pass *p, const uint8_t *block, size_t length, bool gap)
{
    *p->gap++ = gap;
    p->out->take(p->out, block, length);
    __atomic_fetch_add(&p->job->meter->bytes, length, __ATOMIC_RELAXED);
    if (!block)
        __atomic_fetch_add(&p->job->meter->unread, length, __ATOMIC_RELAXED);
}

static void copy_blocks(pass *p, int fd, extent *e, bool sparse, uint64_t at, uint64_t end)
{
    size_t block_size = p->job->block_size;
    for (uint64_t data = 0; at < end && !stopped(p); at += block_size) {
        size_t length = end - at < block_size ? (size_t)(end - at) : block_size;
        if (sparse && data <= at)
            data = next_data(fd, at);
        if (data >= at + length)
            deliver(p, NULL, length, false);
        else if (fd >= 0 && read_block(fd, e, p->direct, p->out->slot, length, at))
            deliver(p, p->out->slot, length, false);
        else
            deliver(p, NULL, length, true);
    }
}

static void deliver_window(void *context, const uint8_t *start)
{
    pass *p = context;
    for (size_t at = 0; at < WINDOW; at += p->job->block_size)
        deliver(p, start + at, p->job->block_size, false);
    if (p->out->drain)
        p->out->drain(p->out);
}

/* False if a window faulted, which leaves the sink in no defined state. */
static bool read_extent(pass *p, int fd, extent *e, bool sparse)
{
    uint64_t at = e->offset, end = e->offset + e->length;
    for (; p->may_map && fd >= 0 && !sparse && end - at >= WINDOW && !stopped(p); at += WINDOW) {
        window_outcome outcome = window_use(fd, at, deliver_window, p);
        if (outcome == WINDOW_FAULTED)
            return false;
        if (outcome == WINDOW_DECLINED) {
            copy_blocks(p, fd, e, false, at, at + WINDOW);
            window_was_copied();
        }
    }
    copy_blocks(p, fd, e, sparse, at, end);
    return true;
}

static bool read_all(pass p)
{
    const reading *job = p.job;
    cursor c = cursor_at(job->root);
    bool sound = true;
    p.out->reset(p.out);
    for (extent *e = job->extents; sound && e < job->extents + job->count && !stopped(&p); e++) {
        bool sparse = false;
        e->error = 0;
        /* The stamp is compared afterwards, which is look enough at a file of one block. */
        bool on_trust = e->stamp && e->size <= job->block_size && !p.out->wants_copy;
        int fd = job->is_device ? job->root : open_extent(&c, e, &sparse, on_trust);
        if (fd >= 0 && p.direct)
            direct_begin(p.direct, fd);
        sound = read_extent(&p, fd, e, sparse);
        if (fd >= 0 && !job->is_device) {
            /* A mapping shows zeros, not an error, past the end of a file that was cut short. */
            if (on_trust || (!e->error && (e->stamp || e->length >= WINDOW)))
                check_unchanged(fd, e);
            close(fd);
        }
        __atomic_fetch_add(&job->meter->files, 1, __ATOMIC_RELAXED);
    }
    cursor_close(&c);
    if (sound && p.out->drain)
        p.out->drain(p.out);
    return sound;
}

bool read_extents(const reading *job, sink *out)
{
    direct d = {0};
    pass p = {job, out, false, job->gaps, job->meter->direct || job->is_device ? &d : NULL};
    p.may_map = !p.direct && !out->wants_copy && WINDOW % job->block_size == 0;
    if (!read_all(p)) {
        p.may_map = false;
        read_all(p);
    }
    direct_free(&d);
    return !stopped(&p);
}
