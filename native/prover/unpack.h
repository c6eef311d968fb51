/* Reading a request, which is hostile MessagePack.
 *
 * Whatever is absent, of another type or out of bounds reads as zero or empty, and marks the
 * request as bad. So a handler reads all that it needs, and then asks once, before it acts. */
#ifndef PROVER_UNPACK_H
#define PROVER_UNPACK_H

#include "memory.h"

typedef struct {
    const uint8_t *at, *end;
    bool *bad;
} value;

/* Marks it as bad unless it is one whole map with strings for keys. */
value request_in(const uint8_t *frame, size_t length, bool *bad);

/* A field that must be there; one that may be left out; and whether it was, or is nil. */
value field(value request, const char *name);
value optional(value request, const char *name);
bool is_given(value v);

/* Each moves on to the next value. What was left out reads as zero or empty, and is not bad. */
bool take_flag(value *v);
int64_t take_integer(value *v, int64_t least, int64_t most);
uint64_t take_unsigned(value *v);
bytes take_string(value *v);
bytes take_binary(value *v, size_t most);
size_t take_list(value *v, size_t most);
void take_tuple(value *v, size_t length);

static inline uint64_t take_count(value *v) { return (uint64_t)take_integer(v, 0, INT64_MAX); }

/* Shorthands for fields that may be left out. */
bool flag_in(value request, const char *name);
uint64_t count_in(value request, const char *name);
bytes binary_in(value request, const char *name, size_t most);

#endif
