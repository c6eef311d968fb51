/* From the path in a hello to one that is absolute and has no link in it. */
#ifndef PROVER_RESOLVE_H
#define PROVER_RESOLVE_H

#include <stdbool.h>

/* Borrowed, or NULL with the request refused. Without a `root`, any place may be had. */
char *resolve(const char *path, const char *root);

/* A folder by such a path, or -1 with errno. Fails if a link has come into the path since. */
int open_resolved(const char *path, bool create);

#endif
