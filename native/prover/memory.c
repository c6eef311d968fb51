#include "memory.h"

#include <stdio.h>
#include <stdlib.h>

static buffer loans; /* pointers */

static void *or_exit(void *memory)
{
    if (!memory) {
        fputs("habeas: the prover is out of memory\n", stderr);
        _Exit(1);
    }
    return memory;
}

int compare_bytes(bytes a, bytes b)
{
    int order = memcmp(a.at, b.at, a.length < b.length ? a.length : b.length);
    return order ? order : (a.length > b.length) - (a.length < b.length);
}

bool starts_with(bytes text, bytes start)
{
    return text.length >= start.length && memcmp(text.at, start.at, start.length) == 0;
}

bool ends_with(const char *text, const char *end)
{
    size_t length = strlen(text), end_length = strlen(end);
    return length >= end_length && strcmp(text + length - end_length, end) == 0;
}

static void merge_sort(const char **texts, const char **spare, size_t count)
{
    if (count < 2)
        return;
    size_t half = count / 2, left = 0, right = half;
    merge_sort(texts, spare, half);
    merge_sort(texts + half, spare, count - half);
    memcpy(spare, texts, half * sizeof *texts);
    for (size_t to = 0; left < half; to++) {
        if (right < count && strcmp(texts[right], spare[left]) < 0)
            texts[to] = texts[right++];
        else
            texts[to] = spare[left++];
    }
}

/* Not qsort: musl's takes several times as many comparisons. */
void sort_texts(const char **texts, size_t count)
{
    const char **spare = allocate(count / 2, sizeof *spare);
    merge_sort(texts, spare, count);
    free(spare);
}

char *buffer_grow(buffer *b, size_t length)
{
    if (!b->at || length > b->room - b->length) {
        b->room = (b->length + length) / 2 * 3 + 256;
        b->at = or_exit(realloc(b->at, b->room));
    }
    b->length += length;
    return b->at + b->length - length;
}

void buffer_add(buffer *b, const void *data, size_t length)
{
    if (length)
        memcpy(buffer_grow(b, length), data, length);
}

void buffer_free(buffer *b)
{
    free(b->at);
    *b = (buffer){0};
}

void *allocate(size_t count, size_t size) { return or_exit(calloc(count ? count : 1, size)); }

char *copy_of(const char *text) { return strcpy(allocate(strlen(text) + 1, 1), text); }

void *borrow(size_t count, size_t size)
{
    void *memory = allocate(count, size);
    buffer_add(&loans, &memory, sizeof memory);
    return memory;
}

char *borrow_text(bytes text) { return memcpy(borrow(text.length + 1, 1), text.at, text.length); }

size_t borrowed(void) { return loans.length; }

void give_back(size_t mark)
{
    while (loans.length > mark) {
        void *memory;
        loans.length -= sizeof memory;
        memcpy(&memory, loans.at + loans.length, sizeof memory);
        free(memory);
    }
}
