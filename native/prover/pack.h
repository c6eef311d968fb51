/* Writing a message as MessagePack. */
#ifndef PROVER_PACK_H
#define PROVER_PACK_H

#include "memory.h"

/* Empties the buffer, and leaves room for the frame's length. `fields` does not count the type. */
void begin_message(buffer *out, const char *type, unsigned fields);

void put_flag(buffer *out, bool flag);
void put_unsigned(buffer *out, uint64_t number);
void put_integer(buffer *out, int64_t number);
void put_string(buffer *out, const char *text);
void put_list(buffer *out, size_t count);
void put_binary(buffer *out, const void *data, size_t length);

static inline void put_name(buffer *out, const char *name) { put_binary(out, name, strlen(name)); }

/* Binary data that the caller fills in. */
uint8_t *put_room(buffer *out, size_t length);

#endif
