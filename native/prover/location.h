/* The one location of a session. Its path is resolved once. Everything after that goes through a
 * descriptor and follows no link, so a link that is swapped in later leads nowhere. */
#ifndef PROVER_LOCATION_H
#define PROVER_LOCATION_H

#include "../beneath.h"
#include "../reader.h"

typedef enum { NOTHING, A_FILE, A_FOLDER, OTHER } finding;

typedef struct {
    bool is_open, writing;
    finding found;
    bool is_new;     /* so the folders above it are not synced either */
    int root;        /* the folder; for a single file, the one around it; or -1 */
    int trouble;     /* why there is no root */
    char *file;      /* if the location is one file, what requests call it; else NULL */
    char *name;      /* and what it is called here */
    uint64_t device; /* if set, `root` is a block device, and the file is this much of it */
    int writer;      /* for a device */
    unsigned jobs;
} location;

extern location here;

/* By a resolved path. With `write`, its folder is made if need be. False if it is refused. */
bool open_location(const char *path, const char *file, bool write);
bool open_device(const char *path, const char *file, uint64_t size, bool write);
void close_location(void);

/* Of the folder around a single file, only that file and drafts can be reached. */
const char *real(const char *path);

/* The folder that holds a real path, and the last name in it, also for a path that ends in a
 * slash. Both last until the next call, or the end of the request. -1 with errno. */
int seek_parent(const char *path, const char **name);
void end_seeking(void);

/* The cursor behind that, for paths that last as long as the request. */
cursor *seeking(void);

/* Open a folder to list or to sync it. -1 with errno. */
int open_folder(const char *path);

/* 0 or an errno. */
int look_at(const char *path, struct stat *st);

/* After a change that may have given a single file its name, or taken that away. */
void look_for_the_file(void);

/* Empty if it is no link. It lasts until the next call. */
const char *target_of(const char *path);

/* A job for the reader; and why one of its extents was not read, or 0. */
reading reading_here(extent *extents, size_t count, size_t block_size, uint8_t *gaps);
int failure_of(const extent *e);

#endif
