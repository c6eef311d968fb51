/* Spreading reads over cores, one huge file like many small ones. */
#ifndef PROVER_SLICES_H
#define PROVER_SLICES_H

#include "faults.h"

#define SLICE_FILES 256
#define SLICE_BLOCKS 4096

/* Parts of neighbouring extents, cut only between blocks. */
typedef struct {
    extent parts[SLICE_FILES];
    size_t count, first;     /* how many; which extent the first belongs to */
    uint64_t before, blocks; /* the blocks in earlier slices, and in this one */
    uint8_t gaps[SLICE_BLOCKS];
} slice;

typedef struct {
    const extent *extents;
    fault *faults; /* result: for each extent, that of its first part that has one */
    size_t count, block_size;
    uint64_t rate; /* bytes a second at most, or 0 */
    size_t slice_bytes; /* 0 for the usual; less keeps all threads busy in a short task */
    bool drops_faulty;  /* no more of an extent is read once it has a fault */
    /* Called by several threads at once. `room` is from scratch(); `own` is `own_size` bytes that
     * last for the thread's turn. */
    void (*read)(void *context, const slice *s, const reading *job, uint8_t *room, void *own);
    /* Called next, by one thread at a time, in no order. It may be NULL. */
    void (*merge)(void *context, const slice *s, void *own);
    void *context;
    size_t own_size;
    /* Likewise, once a thread has had its last slice. */
    void (*finish)(void *context, void *own);
} task;

/* False if the request had to be refused. */
bool read_in_slices(const task *t);

unsigned usual_jobs(void);

#endif
