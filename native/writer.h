/* The open-write-close loop. Each function returns 0 or an errno. */
#ifndef HABEAS_WRITER_H
#define HABEAS_WRITER_H

#include <stdbool.h>

#include "beneath.h"

typedef struct {
    const char *path;
    const uint8_t *data;
    size_t length;
    int64_t offset;
    int64_t size, mtime; /* the file is left with these, and with this mode */
    unsigned mode;
    bool create;
} part;

/* Parts of one file may be written in any order, by several threads at once. A file with
 * other hard links is never changed: that gives EPERM, unless the part can do without. */
int write_part(cursor *c, const part *p);

/* Have the disk begin on these bytes now, so that little is left for the sync. */
void start_disk(int fd, int64_t offset, int64_t length);

int write_at(int fd, const uint8_t *data, size_t length, int64_t offset);
struct timespec timespec_of(int64_t nanoseconds);

/* Flush a file or folder, through the drive's own cache too. */
int sync_one(int fd);

/* Flush the whole file system that holds `fd`. ENOSYS if each file must be flushed as well. */
int sync_all(int fd);

#endif
