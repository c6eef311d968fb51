/* Bytes, and memory for them. Without memory the prover exits, which says nothing of the data. */
#ifndef PROVER_MEMORY_H
#define PROVER_MEMORY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef struct {
    const char *at;
    size_t length;
} bytes;

static inline bytes bytes_in(const char *text) { return (bytes){text, strlen(text)}; }
int compare_bytes(bytes a, bytes b);
bool starts_with(bytes text, bytes start);
bool ends_with(const char *text, const char *end);

/* In byte order. */
void sort_texts(const char **texts, size_t count);

typedef struct {
    char *at;
    size_t length, room;
} buffer;

/* Returns the new end's `length` bytes. Earlier pointers into the buffer become invalid. */
char *buffer_grow(buffer *b, size_t length);
void buffer_add(buffer *b, const void *data, size_t length);
void buffer_free(buffer *b);

/* Zeroed, and the caller's to free. */
void *allocate(size_t count, size_t size);
char *copy_of(const char *text);

/* Zeroed, and freed when the request ends. For the main thread only. */
void *borrow(size_t count, size_t size);
char *borrow_text(bytes text);

/* Free all that was borrowed since `borrowed` returned `mark`. */
size_t borrowed(void);
void give_back(size_t mark);

#endif
