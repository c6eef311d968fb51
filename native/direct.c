#define _GNU_SOURCE
#include "direct.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define ALIGN 4096
#define AHEAD (2 * 1024 * 1024)

static bool bypass(int fd, bool on)
{
#if defined(O_DIRECT)
    return fcntl(fd, F_SETFL, on ? O_DIRECT : 0) == 0 && on;
#elif defined(F_NOCACHE)
    return fcntl(fd, F_NOCACHE, on) == 0 && on;
#else
    return (void)fd, (void)on, false;
#endif
}

void direct_begin(direct *d, int fd)
{
    d->length = 0;
    d->bypassing = bypass(fd, true);
}

void direct_free(direct *d) { free(d->buffer); }

static void evict(int fd, uint64_t offset, size_t length)
{
#ifdef POSIX_FADV_DONTNEED
    posix_fadvise(fd, (off_t)offset, (off_t)length, POSIX_FADV_DONTNEED);
#else
    (void)fd, (void)offset, (void)length;
#endif
}

static ssize_t refill(direct *d, int fd, uint64_t offset, uint64_t end)
{
    d->start = offset - offset % ALIGN;
    size_t length = end - d->start < AHEAD ? (size_t)(end - d->start) : AHEAD;
    length = (length + ALIGN - 1) / ALIGN * ALIGN;
    if (!d->bypassing)
        evict(fd, d->start, length);
    ssize_t n = pread(fd, d->buffer, length, (off_t)d->start);
    if (n < 0 && errno == EINVAL && d->bypassing) {
        d->bypassing = bypass(fd, false);
        return refill(d, fd, offset, end);
    }
    d->length = n > 0 ? (uint64_t)n : 0;
    if (n > 0 && !d->bypassing)
        evict(fd, d->start, length);
    return n;
}

ssize_t direct_read(direct *d, int fd, uint8_t *to, size_t length, uint64_t offset, uint64_t end)
{
    if (!d->buffer && !(d->buffer = aligned_alloc(ALIGN, AHEAD)))
        return errno = ENOMEM, -1;
    /* A bad sector further on must not count against this block, so a failure gets a short try. */
    if ((offset < d->start || offset >= d->start + d->length) && refill(d, fd, offset, end) < 0 &&
        refill(d, fd, offset, offset + length) < 0)
        return -1;
    uint64_t held = d->start + d->length > offset ? d->start + d->length - offset : 0;
    length = held < length ? (size_t)held : length;
    memcpy(to, d->buffer + (offset - d->start), length);
    return (ssize_t)length;
}
