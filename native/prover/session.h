/* One client's requests, answered one at a time. */
#ifndef PROVER_SESSION_H
#define PROVER_SESSION_H

#include <stdbool.h>

#define MAX_JOBS 256

typedef struct {
    const char *root; /* NULL to serve any path */
    unsigned jobs;    /* 0 for the usual */
    bool allow_write, no_read;
    const char *unfit; /* if set, why no location is opened */
} policy;

/* Until the client leaves. False if its bytes are not messages. */
bool serve(const policy *rules, int source, int destination);

#endif
