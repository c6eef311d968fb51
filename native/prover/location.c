#define _GNU_SOURCE
#include "location.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "faults.h"
#include "names.h"
#include "resolve.h"
#include "stream.h"

location here = {.root = -1, .writer = -1};
static cursor seeker = {-1, -1, NULL, 0};

static const char *folder_around(const char *path)
{
    return borrow_text((bytes){path, (size_t)(last_name(path) - path)});
}

static void begin(const char *path, const char *file, bool write)
{
    here.is_open = true;
    here.writing = write;
    here.file = *file ? copy_of(file) : NULL;
    here.name = copy_of(*last_name(path) ? last_name(path) : ".");
}

static bool give_up(const char *reason, int code)
{
    close_location();
    return reason ? refuse(reason) : refuse_error("", code);
}

/* 0, or why there is no root. */
static int find_root(int parent)
{
    struct stat st;
    if (parent < 0)
        return errno;
    if (fstatat(parent, here.name, &st, AT_SYMLINK_NOFOLLOW) == 0)
        here.found = S_ISREG(st.st_mode) ? A_FILE : S_ISDIR(st.st_mode) ? A_FOLDER : OTHER;
    else if (errno != ENOENT)
        return errno;
    if (here.file && here.found == A_FOLDER)
        return ENOENT; /* that folder might be all that this host serves */
    here.root = here.file ? dup(parent) : open_in(parent, here.name, SEARCH, 0);
    return here.root < 0 ? errno : 0;
}

bool open_location(const char *path, const char *file, bool write)
{
    struct stat st;
    begin(path, file, write);
    if (write && lstat(path, &st) < 0) {
        int made = open_resolved(here.file ? folder_around(path) : path, true);
        if (made < 0)
            return give_up(NULL, errno);
        close(made);
        here.is_new = true;
    }
    int parent = open_resolved(folder_around(path), false);
    here.trouble = find_root(parent);
    close_quietly(parent);
    if (here.trouble && !is_absent(here.trouble))
        here.found = OTHER;
    if (write && here.root < 0)
        return give_up(NULL, here.file && here.found == A_FOLDER ? EISDIR : here.trouble);
    if (write && here.file && here.found == OTHER)
        return give_up(NULL, EEXIST);
    if (here.is_new)
        here.found = NOTHING;
    return true;
}

bool open_device(const char *path, const char *file, uint64_t size, bool write)
{
#ifndef __linux__
    return refuse("only on Linux can it tell whether a device is in use; fill a file");
#endif
    struct stat st;
    begin(path, file, write);
    int parent = open_resolved(folder_around(path), false);
    bool is_there = parent >= 0 && fstatat(parent, here.name, &st, AT_SYMLINK_NOFOLLOW) == 0;
    if (is_there && S_ISBLK(st.st_mode)) {
        here.root = open_in(parent, here.name, O_RDONLY, 0);
        /* Exclusive: the kernel refuses while it, or a partition of it, is mounted or claimed. */
        if (write && here.root >= 0)
            here.writer = open_in(parent, here.name, O_WRONLY | O_EXCL, 0);
    }
    close_quietly(parent);
    if (is_there && !S_ISBLK(st.st_mode))
        return give_up("that is not a block device; drop --device to fill a new file", 0);
    if (here.root < 0 || (write && here.writer < 0)) {
        const char *busy = "the device is mounted or in use; nothing was written";
        return give_up(errno == EBUSY ? busy : NULL, errno);
    }
    off_t room = lseek(here.root, 0, SEEK_END);
    if (room <= 0 || (write && size > (uint64_t)room)) {
        char reason[80];
        sprintf(reason, "the device has only %lld bytes; lower --size", (long long)room);
        return give_up(reason, 0);
    }
    here.device = size < (uint64_t)room ? size : (uint64_t)room;
    here.file = here.file ? here.file : copy_of("");
    here.found = A_FILE;
    return true;
}

void close_location(void)
{
    end_seeking();
    close_quietly(here.root);
    close_quietly(here.writer);
    free(here.file);
    free(here.name);
    here = (location){.root = -1, .writer = -1};
}

const char *real(const char *path)
{
    return !here.file || (is_draft(path) && !strchr(path, '/')) ? path : here.name;
}

cursor *seeking(void)
{
    seeker.root = here.root;
    return &seeker;
}

int seek_parent(const char *path, const char **name)
{
    /* The cursor holds on to one copy, and the other is free. */
    static buffer copies[2];
    buffer *copy = &copies[seeker.prefix == copies[0].at];
    copy->length = 0;
    buffer_add(copy, path, strlen(path) - is_folder(path));
    buffer_add(copy, "", 1);
    return cursor_seek(seeking(), copy->at, name);
}

void end_seeking(void) { cursor_close(&seeker); }

int open_folder(const char *path)
{
    const char *name;
    cursor c = cursor_at(here.root);
    int fd = cursor_seek(&c, path, &name);
    if (fd >= 0)
        fd = open_in(fd, name, O_RDONLY | O_DIRECTORY, 0);
    cursor_close(&c);
    return fd;
}

int look_at(const char *path, struct stat *st)
{
    const char *name;
    if (here.root < 0)
        return here.trouble;
    if (here.device) {
        *st = (struct stat){.st_mode = S_IFREG | 0600};
        st->st_size = (off_t)here.device;
        return strcmp(path, here.file) == 0 ? 0 : ENOENT;
    }
    path = real(path);
    int folder = seek_parent(path, &name);
    if (folder < 0 || (*path ? fstatat(folder, name, st, AT_SYMLINK_NOFOLLOW) : fstat(folder, st)))
        return errno;
    return is_folder(path) && !S_ISDIR(st->st_mode) ? ENOTDIR : 0;
}

void look_for_the_file(void)
{
    struct stat st;
    if (!here.file)
        return;
    int error = look_at(here.file, &st);
    if (error == ENOENT)
        here.found = NOTHING;
    else if (!error && S_ISREG(st.st_mode))
        here.found = A_FILE;
}

const char *target_of(const char *path)
{
    static char target[MAX_TARGET + 1];
    const char *name;
    int folder = seek_parent(real(path), &name);
    ssize_t length = folder < 0 ? -1 : readlinkat(folder, name, target, MAX_TARGET);
    target[length < 0 ? 0 : length] = 0;
    return target;
}

reading reading_here(extent *extents, size_t count, size_t block_size, uint8_t *gaps)
{
    return (reading){here.root, block_size, extents, count, gaps, &work, here.device != 0};
}

int failure_of(const extent *e)
{
    if (here.root < 0)
        return here.trouble;
    return here.device && e->error == CHANGED ? EIO : e->error;
}
