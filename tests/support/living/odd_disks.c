/* Preloaded to make folders of one file system behave as other disks do.
 *
 * ODD_DISKS is "/folder=LETTERS;...", and UNREADABLE is ";INODE;INODE;". The letters:
 *   c  ignores case             u  ignores Unicode form, of the one letter that the model uses
 *   r  refuses ':' in a name    m  has a device number of its own
 *   h  has no hard links        s  has no symbolic links
 */
#define _GNU_SOURCE
#include <ctype.h>
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define REAL(name)                                                                                 \
    ({                                                                                             \
        static __typeof__(name) *real;                                                             \
        real ? real : (real = dlsym(RTLD_NEXT, #name));                                            \
    })

long effects_left; /* set by the driver: the process dies before that many calls have had effect */

static void effect(void)
{
    if (effects_left && __atomic_sub_fetch(&effects_left, 1, __ATOMIC_RELAXED) == 0)
        raise(SIGKILL);
}

static int has(const char *path, char letter)
{
    for (const char *at = getenv("ODD_DISKS"); at && *at; at = strchr(at, ';') + 1) {
        size_t length = strcspn(at, "=");
        if (strncmp(path, at, length) == 0 && (path[length] == '/' || !path[length]))
            return memchr(at + length, letter, strcspn(at + length, ";")) != NULL;
    }
    return 0;
}

static void fold(const char *folder, const char *name, char *to)
{
    int any_case = has(folder, 'c'), any_form = has(folder, 'u');
    for (; *name; name++) {
        if (any_form && strncmp(name, "\xc3\xa9", 2) == 0)
            to = stpcpy(to, "e\xcc\x81"), name++;
        else
            *to++ = any_case && isascii(*name) ? (char)tolower(*name) : *name;
    }
    *to = 0;
}

/* Changes `name` to the spelling that the folder has it in. */
static void respell(const char *folder, char *name)
{
    char wanted[2 * PATH_MAX], other[2 * NAME_MAX];
    DIR *listing = has(folder, 'c') || has(folder, 'u') ? REAL(opendir)(folder) : NULL;
    if (!listing)
        return;
    fold(folder, name, wanted);
    for (struct dirent *item; (item = readdir(listing));) {
        fold(folder, item->d_name, other);
        if (strcmp(wanted, other) == 0)
            strcpy(name, item->d_name);
    }
    closedir(listing);
}

typedef struct {
    const char *path; /* for the real call */
    char whole[2 * PATH_MAX], spelled[2 * PATH_MAX];
} place;

static const char *find(place *p, int folder, const char *path)
{
    const char *disks = getenv("ODD_DISKS");
    char name[PATH_MAX];
    int error = errno;
    p->whole[0] = p->spelled[0] = 0;
    if (!disks || !*disks || !path || strlen(path) > PATH_MAX / 2)
        return p->path = path;
    if (*path != '/' && folder == AT_FDCWD) {
        (void)!getcwd(p->whole, PATH_MAX);
    } else if (*path != '/') {
        snprintf(name, sizeof name, "/proc/self/fd/%d", folder);
        ssize_t length = REAL(readlinkat)(AT_FDCWD, name, p->whole, PATH_MAX);
        p->whole[length < 0 ? 0 : length] = 0;
    }
    while (*path) {
        size_t length = strcspn(path, "/");
        if (length) {
            *stpncpy(name, path, length) = 0;
            respell(p->whole, name);
            strcat(strcat(p->whole, "/"), name);
        }
        strcat(p->spelled, length ? name : "/");
        path += length ? length : 1;
    }
    errno = error;
    return p->path = p->spelled;
}

static int refuses_name(const place *p)
{
    return has(p->whole, 'r') && strchr(p->whole, ':') && (errno = EINVAL);
}

static int lacks(const place *p, char letter) { return has(p->whole, letter) && (errno = EPERM); }

static int is_unreadable(int fd)
{
    const char *inodes = getenv("UNREADABLE");
    struct stat64 st;
    char word[32];
    if (!inodes || !*inodes || REAL(fstat64)(fd, &st) < 0 || !S_ISREG(st.st_mode))
        return 0;
    snprintf(word, sizeof word, ";%llu;", (unsigned long long)st.st_ino);
    return strstr(inodes, word) && (errno = EIO);
}

int openat64(int folder, const char *path, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    mode_t mode = va_arg(rest, mode_t);
    va_end(rest);
    place p;
    find(&p, folder, path);
    return flags & O_CREAT && refuses_name(&p) ? -1 : REAL(openat64)(folder, p.path, flags, mode);
}

int open64(const char *path, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    mode_t mode = va_arg(rest, mode_t);
    va_end(rest);
    return openat64(AT_FDCWD, path, flags, mode);
}

int fstatat64(int folder, const char *path, struct stat64 *st, int flags)
{
    place p;
    int result = REAL(fstatat64)(folder, find(&p, folder, path), st, flags);
    if (result == 0 && has(p.whole, 'm'))
        st->st_dev += 1000;
    return result;
}

int mkdirat(int folder, const char *path, mode_t mode)
{
    place p;
    find(&p, folder, path);
    return refuses_name(&p) ? -1 : REAL(mkdirat)(folder, p.path, mode);
}

int unlinkat(int folder, const char *path, int flags)
{
    place p;
    effect();
    return REAL(unlinkat)(folder, find(&p, folder, path), flags);
}

int renameat2(int here, const char *from, int there, const char *to, unsigned flags)
{
    place p, q;
    effect();
    find(&p, here, from);
    find(&q, there, to);
    if (refuses_name(&q))
        return -1;
    return (int)REAL(syscall)(SYS_renameat2, here, p.path, there, q.path, flags);
}

int linkat(int here, const char *from, int there, const char *to, int flags)
{
    place p, q;
    effect();
    find(&p, here, from);
    find(&q, there, to);
    if (lacks(&q, 'h') || refuses_name(&q))
        return -1;
    return REAL(linkat)(here, p.path, there, q.path, flags);
}

int symlinkat(const char *target, int folder, const char *path)
{
    place p;
    find(&p, folder, path);
    return lacks(&p, 's') || refuses_name(&p) ? -1 : REAL(symlinkat)(target, folder, p.path);
}

long syscall(long number, ...)
{
    long a[6];
    va_list rest;
    va_start(rest, number);
    for (int i = 0; i < 6; i++)
        a[i] = va_arg(rest, long);
    va_end(rest);
    if (number == SYS_renameat2)
        return renameat2((int)a[0], (char *)a[1], (int)a[2], (char *)a[3], (unsigned)a[4]);
#ifdef SYS_openat2
    if (number == SYS_openat2) /* as before Linux 5.6, so that `openat` is used */
        return errno = ENOSYS, -1;
#endif
    return REAL(syscall)(number, a[0], a[1], a[2], a[3], a[4], a[5]);
}

#define RESPELLED(type, name, parameters, ...)                                                     \
    type name parameters                                                                           \
    {                                                                                              \
        place p;                                                                                   \
        return REAL(name)(__VA_ARGS__);                                                            \
    }

RESPELLED(DIR *, opendir, (const char *path), find(&p, AT_FDCWD, path))
RESPELLED(ssize_t, readlinkat, (int at, const char *path, char *to, size_t room), at,
          find(&p, at, path), to, room)
RESPELLED(int, utimensat, (int at, const char *path, const struct timespec t[2], int flags), at,
          find(&p, at, path), t, flags)
RESPELLED(int, fchmodat, (int at, const char *path, mode_t mode, int flags), at, find(&p, at, path),
          mode, flags)
RESPELLED(int, faccessat, (int at, const char *path, int mode, int flags), at, find(&p, at, path),
          mode, flags)

#define CWD AT_FDCWD
int stat64(const char *a, struct stat64 *st) { return fstatat64(CWD, a, st, 0); }
int lstat64(const char *a, struct stat64 *st) { return fstatat64(CWD, a, st, AT_SYMLINK_NOFOLLOW); }
int fstat64(int fd, struct stat64 *st) { return fstatat64(fd, "", st, AT_EMPTY_PATH); }
int mkdir(const char *a, mode_t mode) { return mkdirat(CWD, a, mode); }
int rmdir(const char *a) { return unlinkat(CWD, a, AT_REMOVEDIR); }
int unlink(const char *a) { return unlinkat(CWD, a, 0); }
int rename(const char *a, const char *b) { return renameat2(CWD, a, CWD, b, 0); }
int renameat(int at, const char *a, int to, const char *b) { return renameat2(at, a, to, b, 0); }
int link(const char *a, const char *b) { return linkat(CWD, a, CWD, b, 0); }
int symlink(const char *a, const char *b) { return symlinkat(a, CWD, b); }
int chmod(const char *a, mode_t mode) { return fchmodat(CWD, a, mode, 0); }
int access(const char *a, int mode) { return faccessat(CWD, a, mode, 0); }
ssize_t readlink(const char *a, char *to, size_t room) { return readlinkat(CWD, a, to, room); }

int fsync(int fd) { return effect(), REAL(fsync)(fd); }
int syncfs(int fd) { return effect(), REAL(syncfs)(fd); }
int futimens(int fd, const struct timespec t[2]) { return effect(), REAL(futimens)(fd, t); }

ssize_t read(int fd, void *to, size_t length)
{
    return is_unreadable(fd) ? -1 : REAL(read)(fd, to, length);
}

ssize_t pread64(int fd, void *to, size_t length, off64_t offset)
{
    return is_unreadable(fd) ? -1 : REAL(pread64)(fd, to, length, offset);
}
