/* Preloaded to make Linux behave as other systems are documented to, by the name in OTHER_SYSTEM.
 *
 * next-data: from inside data, SEEK_DATA gives the next stretch of it, as on macOS.
 * false-holes: an unknown file system calls all of a file a hole, as ZFS and APFS have.
 * emlink: O_NOFOLLOW fails on a link with EMLINK, as on FreeBSD.
 * sandbox, no-flags: renameat2 fails with EPERM or ENOTSUP. In the first, so does syncfs.
 * fuse: syncfs does not reach the disk, and each file's own sync is noted in `synced`. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static int is(const char *name) { return strcmp(getenv("OTHER_SYSTEM"), name) == 0; }

off64_t lseek64(int fd, off64_t offset, int whence)
{
    if (is("false-holes") && whence == SEEK_HOLE)
        return offset;
    if (is("false-holes") && whence == SEEK_DATA)
        return errno = ENXIO, -1;
    if (is("next-data") && whence == SEEK_DATA)
        offset = REAL(lseek64)(fd, offset, SEEK_HOLE);
    return REAL(lseek64)(fd, offset, whence);
}

int fstatfs64(int fd, struct statfs64 *st)
{
    int result = REAL(fstatfs64)(fd, st);
    if (is("false-holes") || is("fuse"))
        st->f_type = 0x65735546;
    return result;
}

int openat64(int folder, const char *name, int flags, ...)
{
    struct stat st;
    va_list rest;
    va_start(rest, flags);
    unsigned mode = flags & O_CREAT ? va_arg(rest, unsigned) : 0;
    va_end(rest);
    if (is("emlink") && flags & O_NOFOLLOW && !fstatat(folder, name, &st, AT_SYMLINK_NOFOLLOW) &&
        S_ISLNK(st.st_mode))
        return errno = EMLINK, -1;
    return REAL(openat64)(folder, name, flags, mode);
}

long syscall(long number, ...)
{
    long a[6];
    va_list rest;
    va_start(rest, number);
    for (int i = 0; i < 6; i++)
        a[i] = va_arg(rest, long);
    va_end(rest);
    if (number == SYS_renameat2 && (is("sandbox") || is("no-flags")))
        return errno = is("sandbox") ? EPERM : ENOTSUP, -1;
    return REAL(syscall)(number, a[0], a[1], a[2], a[3], a[4], a[5]);
}

int syncfs(int fd) { return is("sandbox") ? (errno = EPERM, -1) : REAL(syncfs)(fd); }

int fsync(int fd)
{
    struct stat st;
    FILE *log = (is("fuse") || is("sandbox")) && !fstat(fd, &st) ? fopen("synced", "a") : NULL;
    if (log) {
        fprintf(log, "%llu\n", (unsigned long long)st.st_ino);
        fclose(log);
    }
    return REAL(fsync)(fd);
}
