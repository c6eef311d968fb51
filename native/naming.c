#define _GNU_SOURCE
#include "naming.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/syscall.h>
#endif

#include "disks.h"

static int look_up(int folder, const char *name)
{
    struct stat st;
    return fstatat(folder, name, &st, AT_SYMLINK_NOFOLLOW) < 0 ? errno : 0;
}

static int rename_if_free(int folder, const char *name, int other, const char *to)
{
#ifdef SYS_renameat2
    if (syscall(SYS_renameat2, folder, name, other, to, 1 /* RENAME_NOREPLACE */) == 0)
        return 0;
    /* A file system may lack the flag, and a sandbox the call. A true EPERM comes again below. */
    if (errno != EINVAL && errno != ENOSYS && errno != ENOTSUP && errno != EPERM)
        return errno;
#endif
    int error = look_up(folder, name);
    if (error)
        return error;
    if ((error = look_up(other, to)) != ENOENT)
        return error ? error : EEXIST;
    return renameat(folder, name, other, to) < 0 ? errno : 0;
}

int rename_draft(cursor *c, const char *draft, const char *name, bool replace)
{
    const char *from;
    int folder = cursor_seek(c, draft, &from);
    if (folder < 0)
        return errno;
    if (!replace)
        return rename_if_free(folder, from, folder, name);
    return renameat(folder, from, folder, name) < 0 ? errno : 0;
}

int link_draft(cursor c[2], const char *path, const char *draft, uint64_t size)
{
    struct stat st;
    const char *name, *to;
    int folder = cursor_seek(&c[0], path, &name);
    int other = folder < 0 ? -1 : cursor_seek(&c[1], draft, &to);
    int source = other < 0 ? -1 : open_in(folder, name, O_RDONLY, 0);
    if (source < 0)
        return errno;
    bool fits = fstat(source, &st) == 0 && S_ISREG(st.st_mode) && (uint64_t)st.st_size == size;
    close(source);
    if (!fits)
        return EINVAL;
    return linkat(folder, name, other, to, 0) < 0 ? errno : 0;
}

int set_aside(cursor c[2], const char *path, const char *to, bool link)
{
    struct stat st;
    const char *name, *kept;
    int folder = cursor_seek(&c[0], path, &name);
    int other = folder < 0 ? -1 : cursor_seek(&c[1], to, &kept);
    if (other < 0 || fstatat(folder, name, &st, AT_SYMLINK_NOFOLLOW) < 0)
        return errno;
    if (!S_ISREG(st.st_mode) && !S_ISLNK(st.st_mode))
        return EINVAL;
    if (link && linkat(folder, name, other, kept, 0) == 0)
        return 0;
    int error = rename_if_free(folder, name, other, kept);
    /* A network file system that lost the answer asks again, and reports the second attempt. */
    return error && look_up(folder, name) == ENOENT && !look_up(other, kept) ? 0 : error;
}

int remove_name(cursor *c, const char *path)
{
    /* Without its slash, with which some systems would follow a link. */
    char name[MAX_NAME + 1];
    size_t end = strlen(path);
    bool is_folder = end && path[end - 1] == '/';
    size_t start = end -= is_folder;
    while (start && path[start - 1] != '/')
        start--;
    if (end - start > MAX_NAME)
        return ENAMETOOLONG;
    memcpy(name, path + start, end - start);
    name[end - start] = 0;
    int folder = cursor_enter(c, path, start);
    return folder < 0 || unlinkat(folder, name, is_folder ? AT_REMOVEDIR : 0) < 0 ? errno : 0;
}

unsigned count_names(cursor *c, const char *path)
{
    struct stat st;
    const char *name;
    int folder = cursor_seek(c, path, &name);
    if (folder < 0 || fstatat(folder, name, &st, AT_SYMLINK_NOFOLLOW) < 0)
        return 0;
#ifdef __linux__
    int fd = open_in(folder, name, O_PATH, 0); /* one file can be a mount of its own */
    bool believed = fd >= 0 && counts_links(fd);
    close_quietly(fd);
#else
    bool believed = counts_links(folder);
#endif
    return believed ? (unsigned)st.st_nlink : 0;
}
