#define _GNU_SOURCE
#include "writer.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>

#include "disks.h"

#define LARGE (256 * 1024)

/* Held while a mode is set, so that no thread takes back the permission another has just given. */
static pthread_mutex_t modes = PTHREAD_MUTEX_INITIALIZER;

/* A read-only file of our own is made writable for as long as it takes to open it. */
static int open_read_only_file(int folder, const char *name)
{
    struct stat st;
    int fd = -1, reader = open_in(folder, name, O_RDONLY, 0);
    if (reader >= 0) {
        pthread_mutex_lock(&modes);
        if (fstat(reader, &st) == 0 && S_ISREG(st.st_mode) && st.st_nlink <= 1 &&
            fchmod(reader, st.st_mode | S_IWUSR) == 0) {
            fd = open_in(folder, name, O_WRONLY, 0);
            fchmod(reader, st.st_mode);
        }
        pthread_mutex_unlock(&modes);
        close(reader);
    }
    errno = EACCES;
    return fd;
}

void start_disk(int fd, int64_t offset, int64_t length)
{
#ifdef __linux__
    sync_file_range(fd, offset, length, SYNC_FILE_RANGE_WRITE);
#else
    (void)fd, (void)offset, (void)length;
#endif
}

int write_at(int fd, const uint8_t *data, size_t length, int64_t offset)
{
    for (size_t done = 0; done < length;) {
        ssize_t n = pwrite(fd, data + done, length - done, offset + (off_t)done);
        if (n > 0)
            done += (size_t)n;
        else if (n == 0 || errno != EINTR)
            return n ? errno : ENOSPC;
    }
    return 0;
}

struct timespec timespec_of(int64_t nanoseconds)
{
    int64_t seconds = nanoseconds / 1000000000, rest = nanoseconds % 1000000000;
    if (rest < 0) {
        seconds--;
        rest += 1000000000;
    }
    return (struct timespec){.tv_sec = (time_t)seconds, .tv_nsec = (long)rest};
}

/* Whether the open file has just this name. The name is asked too, as another client may have
 * removed it since, which leaves a snapshot's name as the only one. */
static bool is_alone(int fd, int folder, const char *name, const struct stat *st)
{
    struct stat named;
    if (st->st_nlink > 1 || !st->st_size)
        return st->st_nlink <= 1;
    bool is_same = fstatat(folder, name, &named, AT_SYMLINK_NOFOLLOW) == 0 &&
                   named.st_ino == st->st_ino && named.st_nlink <= 1;
    return is_same || !counts_links(fd); /* other file systems may make up inode numbers */
}

static int fill(int fd, int folder, const char *name, const part *p)
{
    struct stat st;
    if (fstat(fd, &st) < 0)
        return errno;
    if (!S_ISREG(st.st_mode))
        return EINVAL;
    if (!is_alone(fd, folder, name, &st))
        return EPERM;
    bool grows_to_size = st.st_size <= p->size && p->length &&
                         p->offset + (int64_t)p->length == p->size;
    if (st.st_size != p->size && !grows_to_size && ftruncate(fd, p->size) < 0)
        return errno;
    int error = write_at(fd, p->data, p->length, p->offset);
    if (error)
        return error;
    if (p->length >= LARGE)
        start_disk(fd, p->offset, (int64_t)p->length);
    /* Failures are let pass: some file systems have no modes, and the receipt keeps both. */
    if ((st.st_mode & 07777) != p->mode) {
        pthread_mutex_lock(&modes);
        fchmod(fd, p->mode);
        pthread_mutex_unlock(&modes);
    }
    futimens(fd, (struct timespec[]){{.tv_nsec = UTIME_OMIT}, timespec_of(p->mtime)});
    return 0;
}

static int write_in(int folder, const char *name, const part *p)
{
    int fd = open_in(folder, name, O_WRONLY | (p->create ? O_CREAT : 0), p->mode & 0777);
    if (fd < 0 && errno == EACCES)
        fd = open_read_only_file(folder, name);
    if (fd < 0)
        return errno;
    int error = fill(fd, folder, name, p);
    /* Network file systems report a full disk only now. */
    return close(fd) < 0 && !error && errno != EINTR ? errno : error;
}

int write_part(cursor *c, const part *p)
{
    struct stat st;
    const char *name;
    int folder = cursor_seek(c, p->path, &name);
    if (folder < 0)
        return errno;
    int error = write_in(folder, name, p);
    if ((error != EPERM && error != EACCES) ||
        fstatat(folder, name, &st, AT_SYMLINK_NOFOLLOW) < 0 || !S_ISREG(st.st_mode) ||
        st.st_nlink <= 1)
        return error;
    /* It has other names, which may lie outside the location, so even its mode and time stay. */
    if (!p->length && st.st_size == p->size)
        return 0;
    bool replaces_draft = p->create && (int64_t)p->length == p->size;
    return replaces_draft && unlinkat(folder, name, 0) == 0 ? write_in(folder, name, p) : EPERM;
}

int sync_one(int fd)
{
#ifdef F_FULLFSYNC
    if (fcntl(fd, F_FULLFSYNC) == 0)
        return 0;
#endif
    /* Some file systems cannot sync a folder. */
    return fsync(fd) == 0 || errno == EINVAL || errno == ENOTSUP ? 0 : errno;
}

int sync_all(int fd)
{
#ifdef __linux__
    /* Even where it proves nothing, it leaves little for each file's own sync to do. */
    if (syncfs(fd) < 0) /* a sandbox may forbid it */
        return errno == EPERM || errno == ENOTSUP ? ENOSYS : errno;
#endif
    return syncs_at_once(fd) ? 0 : ENOSYS;
}
