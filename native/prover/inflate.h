/* Decompressing a zlib stream (RFC 1950 and 1951), which is hostile. */
#ifndef PROVER_INFLATE_H
#define PROVER_INFLATE_H

#include "memory.h"

/* Into an empty buffer. False if the stream is not valid, or gives more than `most` bytes. */
bool inflate_into(buffer *out, bytes packed, size_t most);

#endif
