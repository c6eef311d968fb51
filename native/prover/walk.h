/* The location's names in byte order, from any place to any other. Notes and the kept folder are
 * left out. */
#ifndef PROVER_WALK_H
#define PROVER_WALK_H

#include "memory.h"

/* From `start` up to but not including `end`. Either may hold a zero byte. */
typedef struct {
    bytes start, end;
    bool has_end;
} scope;

/* The strings last only for the call. Returns whether to go on. */
typedef bool visitor(void *context, const char *path, const char *target);

/* What cannot be listed is passed over. False if the request had to be refused. */
bool walk(scope range, visitor *visit, void *context);

#endif
