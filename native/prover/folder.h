/* A folder's names in byte order. However many it has, only a few MiB are held at a time. */
#ifndef PROVER_FOLDER_H
#define PROVER_FOLDER_H

#include "memory.h"

typedef struct {
    char *path;
    char *from;         /* it has the names from this one on, */
    bool more;          /* and if this is set, not up to the last */
    buffer text;        /* for each name, whether it may be a link, and then the name */
    const char **names; /* a folder's ends in a slash */
    size_t count, next;
} folder;

/* To go through the names from `from` on. 0 or an errno; folder_close must follow either way. */
int folder_open(folder *f, const char *path, const char *from);

/* NULL at the end, or with `error` set. The name lasts until the next call. */
const char *folder_next(folder *f, int *error);

static inline bool may_be_link(const char *name) { return name[-1]; }

/* With `unfinished`, a large folder is kept: the next request is likely to go on in it. */
void folder_close(folder *f, bool unfinished);
void forget_folders(void);

#endif
