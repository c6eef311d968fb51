#include "pack.h"

static void put_head(buffer *out, unsigned first, uint64_t number, unsigned width)
{
    char *to = buffer_grow(out, 1 + width);
    to[0] = (char)first;
    for (unsigned i = 0; i < width; i++)
        to[width - i] = (char)(number >> 8 * i);
}

/* `first` is that of the form with one byte; those with 2, 4 and 8 follow it. */
static void put_shortest(buffer *out, unsigned first, uint64_t number)
{
    unsigned form = 0;
    while (form < 3 && number >> (8 << form))
        form++;
    put_head(out, first + form, number, 1u << form);
}

void begin_message(buffer *out, const char *type, unsigned fields)
{
    out->length = 0;
    buffer_grow(out, 4);
    put_head(out, 0x80 + fields + 1, 0, 0);
    put_string(out, "type");
    put_string(out, type);
}

void put_flag(buffer *out, bool flag) { put_head(out, flag ? 0xc3 : 0xc2, 0, 0); }

void put_unsigned(buffer *out, uint64_t number)
{
    if (number < 0x80)
        put_head(out, (unsigned)number, 0, 0);
    else
        put_shortest(out, 0xcc, number);
}

void put_integer(buffer *out, int64_t number)
{
    if (number < 0)
        put_head(out, 0xd3, (uint64_t)number, 8);
    else
        put_unsigned(out, (uint64_t)number);
}

void put_string(buffer *out, const char *text)
{
    size_t length = strlen(text);
    if (length < 32)
        put_head(out, 0xa0 + (unsigned)length, 0, 0);
    else
        put_shortest(out, 0xd9, length);
    buffer_add(out, text, length);
}

void put_list(buffer *out, size_t count)
{
    if (count < 16)
        put_head(out, 0x90 + (unsigned)count, 0, 0);
    else
        put_head(out, 0xdd, count, 4);
}

uint8_t *put_room(buffer *out, size_t length)
{
    put_shortest(out, 0xc4, length);
    return (uint8_t *)buffer_grow(out, length);
}

void put_binary(buffer *out, const void *data, size_t length)
{
    put_shortest(out, 0xc4, length);
    buffer_add(out, data, length);
}
