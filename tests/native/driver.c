/* The C field without Python, for emulators and sanitizers. Answers one line with one line:
 *   horner POINT DATA | tags SECRET BLOCK_SIZE DATA | combine (FACTOR ROW)...
 * Bytes are hex behind an "x". Each buffer is misaligned and ends with its allocation. */
#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "field.h"

static void *allocations[128];
static size_t allocated;

static uint8_t *next_bytes(size_t *length)
{
    static size_t shift;
    const char *hex = strtok(NULL, " \n");
    if (!hex)
        return NULL;
    *length = strlen(++hex) / 2;
    shift = shift % 31 + 1;
    uint8_t *bytes = (uint8_t *)(allocations[allocated++] = malloc(shift + *length)) + shift;
    for (size_t i = 0; i < *length; i++)
        bytes[i] = (uint8_t)strtol((char[]){hex[2 * i], hex[2 * i + 1], 0}, NULL, 16);
    return bytes;
}

static void print(const uint8_t *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++)
        printf("%02x", bytes[i]);
}

static void print_element(gf a)
{
    uint8_t bytes[ELEMENT];
    gf_store(bytes, a);
    print(bytes, ELEMENT);
}

static void answer(const char *verb)
{
    static tagger t;
    size_t length, count = 0, longest = 0, lengths[60];
    const uint8_t *rows[60], *data;
    gf factors[60];
    if (strcmp(verb, "horner") == 0) {
        powers_init(&t.table, gf_load(next_bytes(&length)));
        data = next_bytes(&length);
        print_element(horner(&t.table, GF_ZERO, data, length));
    } else if (strcmp(verb, "tags") == 0) {
        gf secret = gf_load(next_bytes(&length));
        size_t size = (size_t)atol(strtok(NULL, " "));
        tagger_init(&t, secret, size);
        data = next_bytes(&length);
        for (size_t at = 0; at < length; at += size)
            print_element(tag(&t, data + at, length - at < size ? length - at : size));
    } else {
        for (; (data = next_bytes(&length)); count++) {
            factors[count] = gf_load(data);
            rows[count] = next_bytes(&lengths[count]);
            longest = lengths[count] > longest ? lengths[count] : longest;
        }
        uint8_t *sum = allocations[allocated++] = calloc(elements(longest), ELEMENT);
        combine(sum, rows, lengths, factors, count);
        print(sum, elements(longest) * ELEMENT);
    }
}

int main(int argc, char **argv)
{
    char *line = NULL;
    size_t room = 0;
    if (argc != 2 || !select_kernel(argv[1]))
        return 2;
    while (getline(&line, &room, stdin) > 0) {
        answer(strtok(line, " "));
        putchar('\n');
        while (allocated)
            free(allocations[--allocated]);
    }
    free(line);
    return 0;
}
