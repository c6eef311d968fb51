/* From the path in a hello to one that is absolute and has no link in it. */
#ifndef PROVER_RESOLVE_H
#define PROVER_RESOLVE_H

#include <stdbool.h>

#include "memory.h"

#define PLACE 16

/* Borrowed, or NULL with the request refused. Without a `root`, any place may be had. `known` is
 * the place where the owner last found it, or empty. */
char *resolve(const char *path, const char *root, bytes known);

/* A folder by such a path, or -1 with errno. Fails if a link has come into the path since. */
int open_resolved(const char *path, bool create);

#endif
