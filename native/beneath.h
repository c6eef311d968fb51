/* Reaching a path below a folder without ever following a link or "..". */
#ifndef HABEAS_BENEATH_H
#define HABEAS_BENEATH_H

#include <dirent.h>
#include <fcntl.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/stat.h>

#define MAX_NAME 1024

/* Flags for a folder that is only passed through. */
#ifdef O_PATH
#define SEARCH (O_PATH | O_DIRECTORY)
#else
#define SEARCH (O_RDONLY | O_DIRECTORY)
#endif

/* As openat, but a link gives ELOOP or ENOTDIR on every system, and a FIFO does not block. */
int open_in(int folder, const char *name, int flags, unsigned mode);

/* Unless it is -1. Keeps errno. */
void close_quietly(int fd);

/* Remembers the last folder, as neighbours in a sorted list share theirs. */
typedef struct {
    int root, folder;
    const char *prefix; /* borrowed from the last path */
    size_t length;
} cursor;

static inline cursor cursor_at(int root) { return (cursor){root, -1, NULL, 0}; }
void cursor_close(cursor *c);

/* The folder that holds `path`, owned by the cursor, and the last name in `name`; or -1 with
 * errno. For a path that is empty or ends in a slash, the name is ".". */
int cursor_seek(cursor *c, const char *path, const char **name);

/* Likewise the folder that the first `length` bytes name. They end in a slash, or are none. */
int cursor_enter(cursor *c, const char *path, size_t length);

/* A DT_ constant. Some file systems give none with the name, and must be asked. */
int type_of(DIR *folder, const struct dirent *item);

int64_t modified_ns(const struct stat *st);

/* Nanoseconds until the file system's clock has ticked. A write before that keeps the stamp. */
int64_t time_to_settle(const struct stat *st, int64_t now);
int64_t now_ns(void);

/* A number that differs once a file was written to or replaced. Never 0. */
uint64_t stamp_of(const struct stat *st);

#endif
