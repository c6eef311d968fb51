#define _GNU_SOURCE
#include "beneath.h"

#include <errno.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#ifdef __APPLE__
#define st_mtim st_mtimespec
#define st_ctim st_ctimespec
#endif

#define LEASE_TRIES 5000 /* 50 s; Linux breaks a lease after 45 */

int open_in(int folder, const char *name, int flags, unsigned mode)
{
    flags |= O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
    int fd = openat(folder, name, flags, mode);
    /* The attempt has asked whoever holds a lease on the file, such as Samba, to give it up. */
    for (int tries = 0; fd < 0 && errno == EWOULDBLOCK && tries < LEASE_TRIES; tries++) {
        usleep(10000);
        fd = openat(folder, name, flags, mode);
    }
    if (fd < 0 && errno == EMLINK) /* as FreeBSD says of a link */
        errno = ELOOP;
    return fd;
}

void close_quietly(int fd)
{
    int error = errno;
    if (fd >= 0)
        close(fd);
    errno = error;
}

void cursor_close(cursor *c)
{
    close_quietly(c->folder);
    c->folder = -1;
}

static int step(int folder, const char *start, size_t length)
{
    char name[MAX_NAME + 1];
    if (length > MAX_NAME)
        return errno = ENAMETOOLONG, -1;
    memcpy(name, start, length);
    name[length] = 0;
    if (strcmp(name, "..") == 0)
        return errno = EINVAL, -1;
    return open_in(folder, name, SEARCH, 0);
}

int cursor_seek(cursor *c, const char *path, const char **name)
{
    const char *slash = strrchr(path, '/');
    size_t length = slash ? (size_t)(slash - path) + 1 : 0;
    *name = path[length] ? path + length : ".";
    if (strcmp(*name, "..") == 0)
        return errno = EINVAL, -1;
    return cursor_enter(c, path, length);
}

int cursor_enter(cursor *c, const char *path, size_t length)
{
    if (length == 0)
        return c->root;
    if (c->folder >= 0 && c->length == length && memcmp(c->prefix, path, length) == 0)
        return c->folder;

    cursor_close(c);
    for (const char *part = path; part < path + length;) {
        const char *end = strchr(part, '/');
        int next = step(part == path ? c->root : c->folder, part, (size_t)(end - part));
        cursor_close(c);
        if (next < 0)
            return -1;
        c->folder = next;
        part = end + 1;
    }
    c->prefix = path;
    c->length = length;
    return c->folder;
}

int type_of(DIR *folder, const struct dirent *item)
{
    struct stat st;
    if (item->d_type == DT_UNKNOWN &&
        fstatat(dirfd(folder), item->d_name, &st, AT_SYMLINK_NOFOLLOW) == 0)
        return IFTODT(st.st_mode);
    return item->d_type;
}

/* 64 bits of nanoseconds reach from 1678 to 2262; times beyond are held at the ends. */
static int64_t nanoseconds(struct timespec t)
{
    const int64_t most = INT64_MAX / 1000000000 - 1;
    int64_t seconds = t.tv_sec;
    return (seconds > most ? most : seconds < -most ? -most : seconds) * 1000000000 + t.tv_nsec;
}

int64_t modified_ns(const struct stat *st) { return nanoseconds(st->st_mtim); }
static int64_t changed_ns(const struct stat *st) { return nanoseconds(st->st_ctim); }

int64_t now_ns(void)
{
    struct timespec t;
    clock_gettime(CLOCK_REALTIME, &t);
    return nanoseconds(t);
}

int64_t time_to_settle(const struct stat *st, int64_t now)
{
    const int64_t second = 1000000000, changed = changed_ns(st);
    int64_t tick = changed % second ? second / 50 : 2 * second;
    return changed <= now && now - tick < changed ? changed + tick - now : 0;
}

uint64_t stamp_of(const struct stat *st)
{
    const uint64_t parts[] = {(uint64_t)st->st_size, (uint64_t)modified_ns(st),
                              (uint64_t)changed_ns(st), (uint64_t)st->st_ino};
    uint64_t stamp = 0;
    /* Each round is a bijection, so a change in any one part always shows. */
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) {
        stamp = (stamp ^ parts[i]) * 0x9e3779b97f4a7c15u;
        stamp ^= stamp >> 32;
    }
    return stamp ? stamp : 1;
}
