/* What the requests that write share. Paths are real ones. */
#ifndef PROVER_CHANGES_H
#define PROVER_CHANGES_H

#include "memory.h"

/* The next sync must cover this path, and its name in its folder. */
void mark_dirty(const char *path);
void forget_dirty(void);

/* If it is there. 0 or an errno. */
int remove_draft(const char *path);

/* The answer, with the indexes at which `codes` is not 0. */
bool put_done(buffer *out, const int *codes, size_t count);

#endif
