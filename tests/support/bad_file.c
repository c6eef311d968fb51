/* Preloaded into a server: reads of a file with the sticky bit fail with EIO. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

static int is_bad(int fd)
{
    struct stat st;
    return fstat(fd, &st) == 0 && S_ISREG(st.st_mode) && st.st_mode & S_ISVTX;
}

#define FAILS(name, parameters, ...)                                                               \
    ssize_t name parameters                                                                        \
    {                                                                                              \
        if (is_bad(fd))                                                                            \
            return errno = EIO, -1;                                                                \
        return ((ssize_t(*) parameters)dlsym(RTLD_NEXT, #name))(__VA_ARGS__);                      \
    }

FAILS(read, (int fd, void *to, size_t length), fd, to, length)
FAILS(pread, (int fd, void *to, size_t length, off_t at), fd, to, length, at)
FAILS(pread64, (int fd, void *to, size_t length, off64_t at), fd, to, length, at)
FAILS(sendfile, (int to, int fd, off_t *at, size_t length), to, fd, at, length)
FAILS(sendfile64, (int to, int fd, off64_t *at, size_t length), to, fd, at, length)
