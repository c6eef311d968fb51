/* Reaching a path below a folder without ever following a link or "..". */
#ifndef HABEAS_BENEATH_H
#define HABEAS_BENEATH_H

#include <stddef.h>
#include <stdint.h>
#include <sys/stat.h>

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

int64_t modified_ns(const struct stat *st);
int64_t changed_ns(const struct stat *st);

/* A number that differs once a file was written to or replaced. Never 0. */
uint64_t stamp_of(const struct stat *st);

#endif
