/* Each writes its answer to `out`, or returns false with the request refused. */
#ifndef PROVER_REQUESTS_H
#define PROVER_REQUESTS_H

#include "faults.h"

#define MAX_SPAN_BLOCKS (1 << 18)

typedef bool handler(value request, buffer *out);

handler answer_prove, answer_weigh, answer_fingerprint, answer_roll, answer_mix;
handler answer_list, answer_describe, answer_read;
handler answer_write, answer_publish, answer_remove, answer_clone, answer_aside, answer_delete;
handler answer_sync;

static inline size_t block_size_in(value request)
{
    uint64_t size = count_in(request, "block_size");
    if (size >= 64 && size <= MAX_BLOCK && size % ELEMENT == 0)
        return (size_t)size;
    *request.bad = true;
    return MAX_BLOCK;
}

#endif
