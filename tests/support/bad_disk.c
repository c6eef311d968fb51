/* Preloaded to give one byte of one file a fault, below all of Habeas's own code.
 * Without DISK_FAULT it does nothing, so a process can load it and leave the fault to its forks. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

static const char *setting(const char *name) { return getenv(name) ? getenv(name) : ""; }

static int is_target(int fd, char *path)
{
    char link[64];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t length = readlink(link, path, 4095);
    path[length < 0 ? 0 : length] = 0;
    return *setting("DISK_FAULT") && strstr(path, setting("DISK_FILE"));
}

static int fault_is(const char *name) { return strcmp(setting("DISK_FAULT"), name) == 0; }

/* "kill": die at the DISK_AT-th call that makes something durable or visible. "crash": reads and
 * writes count too. "count" notes the calls that "crash" would count. */
static void count_step(int durable)
{
    static long long steps;
    if (fault_is("count")) {
        int log = open("steps", O_WRONLY | O_APPEND | O_CREAT, 0600);
        (void)!write(log, ".", 1);
        close(log);
    }
    if ((fault_is("crash") || (durable && fault_is("kill"))) &&
        __atomic_add_fetch(&steps, 1, __ATOMIC_RELAXED) == atoll(getenv("DISK_AT")))
        raise(SIGKILL);
}

static void trace(const char *path, off64_t offset, size_t length)
{
    int log = open("trace", O_WRONLY | O_APPEND | O_CREAT, 0600);
    dprintf(log, "%s %lld %zu %d\n", path, (long long)offset, length, gettid());
    close(log);
}

/* A counterfeit flash drive has only DISK_AT bytes, and uses them over and over. */
static ssize_t wrapped(ssize_t (*real)(int, void *, size_t, off64_t), int fd, void *bytes,
                       size_t length, off64_t offset)
{
    off64_t room = atoll(getenv("DISK_AT")), at = offset % room;
    return real(fd, bytes, (off64_t)length < room - at ? length : (size_t)(room - at), at);
}

ssize_t pread64(int fd, void *to, size_t length, off64_t offset)
{
    static int times;
    ssize_t (*real)(int, void *, size_t, off64_t) = dlsym(RTLD_NEXT, "pread64");
    char path[4096];
    count_step(0);
    if (!is_target(fd, path))
        return real(fd, to, length, offset);
    if (fault_is("wrap"))
        return wrapped(real, fd, to, length, offset);
    if (fault_is("needs-direct") && !(fcntl(fd, F_GETFL) & O_DIRECT))
        return errno = EIO, -1;
    if (fault_is("short"))
        return real(fd, to, length < 1000 ? length : 1000, offset);
    if (fault_is("slow"))
        usleep(1000 * atoi(getenv("DISK_AT")));
    if (fault_is("trace")) {
        trace(path, offset, length);
        usleep(50); /* lets a second thread start before the first has done it all */
    }

    off64_t at = atoll(getenv("DISK_AT"));
    if (fault_is("pause-then-kill") && offset > at + (1 << 20))
        raise(SIGKILL);
    if (at < offset || at >= offset + (off64_t)length)
        return real(fd, to, length, offset);
    int first = __atomic_fetch_add(&times, 1, __ATOMIC_RELAXED) == 0;
    if (fault_is("eio") || fault_is("enomem"))
        return errno = fault_is("eio") ? EIO : ENOMEM, -1;
    if (fault_is("pause-then-kill"))
        usleep(400000);
    ssize_t done = real(fd, to, length, offset);
    if (fault_is("flip-once") && first)
        ((char *)to)[at - offset] ^= 1;
    if (fault_is("change") || (fault_is("change-once") && first)) {
        int writer = open(path, O_WRONLY);
        char changed = ~((char *)to)[at - offset];
        (void)!pwrite(writer, &changed, 1, at);
        close(writer);
    }
    return done;
}

ssize_t pwrite64(int fd, const void *from, size_t length, off64_t offset)
{
    static long long written;
    ssize_t (*real)(int, const void *, size_t, off64_t) = dlsym(RTLD_NEXT, "pwrite64");
    char path[4096];
    count_step(0);
    if (!is_target(fd, path))
        return real(fd, from, length, offset);
    if (fault_is("wrap"))
        return wrapped(dlsym(RTLD_NEXT, "pwrite64"), fd, (void *)from, length, offset);
    if (fault_is("drop-16") && offset == 0 && length > 16)
        return real(fd, (const char *)from + 16, length - 16, 16) + 16;
    if (fault_is("trace-writes"))
        trace(path, offset, length);
    long long total = __atomic_add_fetch(&written, (long long)length, __ATOMIC_RELAXED);
    if ((fault_is("full") || fault_is("slow-then-full")) && total > atoll(getenv("DISK_AT")))
        return errno = ENOSPC, -1;
    if (fault_is("slow-then-full"))
        usleep(600000);
    return fault_is("lose-writes") ? (ssize_t)length : real(fd, from, length, offset);
}

#define STEP(name, parameters, ...)                                                                \
    int name parameters                                                                            \
    {                                                                                              \
        count_step(1);                                                                             \
        return ((int(*) parameters)dlsym(RTLD_NEXT, #name))(__VA_ARGS__);                          \
    }

STEP(fsync, (int fd), fd)
STEP(fdatasync, (int fd), fd)
STEP(syncfs, (int fd), fd)
STEP(futimens, (int fd, const struct timespec times[2]), fd, times)
STEP(renameat, (int a, const char *b, int c, const char *d), a, b, c, d)

/* The fault must not be bypassed by a mapping, unless it is the one for mappings: the file is cut
 * short after Habeas has seen that its pages are there. */
void *mmap64(void *hint, size_t length, int protection, int flags, int fd, off64_t offset)
{
    void *(*real)(void *, size_t, int, int, int, off64_t) = dlsym(RTLD_NEXT, "mmap64");
    char path[4096];
    if (fd >= 0 && is_target(fd, path) && !fault_is("cut-mapped"))
        return errno = ENODEV, MAP_FAILED;
    return real(hint, length, protection, flags, fd, offset);
}

int mincore(void *start, size_t length, unsigned char *resident)
{
    (void)start, (void)length;
    *resident = 1;
    return fault_is("cut-mapped") ? truncate(getenv("DISK_FILE"), atoll(getenv("DISK_AT"))) : 0;
}
