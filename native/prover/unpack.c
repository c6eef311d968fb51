#include "unpack.h"

typedef enum { WRONG, NIL, FLAG, UNSIGNED, NEGATIVE, STRING, BINARY, OPAQUE, LIST, MAP } kind;

/* `number` is the value, the length in bytes, or the number of items. */
typedef struct {
    kind kind;
    uint64_t number;
    const char *data;
} token;

/* For the first bytes from 0xc0 on: the bytes of the number that follows, and what to add to it. */
static const struct {
    kind kind;
    uint8_t width, more;
} forms[32] = {
    {NIL, 0, 0},      {WRONG, 0, 0},    {FLAG, 0, 0},     {FLAG, 0, 1},     {BINARY, 1, 0},
    {BINARY, 2, 0},   {BINARY, 4, 0},   {OPAQUE, 1, 1},   {OPAQUE, 2, 1},   {OPAQUE, 4, 1},
    {OPAQUE, 0, 4},   {OPAQUE, 0, 8},   {UNSIGNED, 1, 0}, {UNSIGNED, 2, 0}, {UNSIGNED, 4, 0},
    {UNSIGNED, 8, 0}, {NEGATIVE, 1, 0}, {NEGATIVE, 2, 0}, {NEGATIVE, 4, 0}, {NEGATIVE, 8, 0},
    {OPAQUE, 0, 2},   {OPAQUE, 0, 3},   {OPAQUE, 0, 5},   {OPAQUE, 0, 9},   {OPAQUE, 0, 17},
    {STRING, 1, 0},   {STRING, 2, 0},   {STRING, 4, 0},   {LIST, 2, 0},     {LIST, 4, 0},
    {MAP, 2, 0},      {MAP, 4, 0},
};

static token wrong(value *v)
{
    *v->bad = true;
    v->at = v->end;
    return (token){WRONG, 0, ""};
}

static token long_form(value *v, uint8_t first)
{
    token t = {forms[first - 0xc0].kind, 0, ""};
    size_t width = forms[first - 0xc0].width;
    if (t.kind == WRONG || width > (size_t)(v->end - v->at))
        return wrong(v);
    if (t.kind == NEGATIVE && *v->at < 0x80)
        t.kind = UNSIGNED;
    if (t.kind == NEGATIVE)
        t.number = UINT64_MAX;
    for (size_t i = 0; i < width; i++)
        t.number = t.number << 8 | *v->at++;
    t.number += forms[first - 0xc0].more;
    return t;
}

static token next(value *v)
{
    if (v->at == v->end)
        return wrong(v);
    uint8_t first = *v->at++;
    token t;
    if (first < 0x80)
        t = (token){UNSIGNED, first, ""};
    else if (first < 0xa0)
        t = (token){first < 0x90 ? MAP : LIST, first & 15, ""};
    else if (first < 0xc0)
        t = (token){STRING, first & 31, ""};
    else if (first < 0xe0)
        t = long_form(v, first);
    else
        t = (token){NEGATIVE, ~(uint64_t)0xff | first, ""};
    if (t.kind >= STRING && t.number > (uint64_t)(v->end - v->at))
        return wrong(v); /* an item takes a byte at least, so this bounds lists and maps too */
    if (t.kind == STRING || t.kind == BINARY || t.kind == OPAQUE) {
        t.data = (const char *)v->at;
        v->at += t.number;
    }
    return t;
}

/* By counting, as recursion would let the request choose the depth of the stack. */
static void skip(value *v)
{
    for (uint64_t left = 1; left && !*v->bad; left--) {
        token t = next(v);
        if (t.kind == LIST)
            left += t.number;
        if (t.kind == MAP)
            left += 2 * t.number;
    }
}

static token take(value *v, kind wanted, uint64_t most)
{
    if (!v->at)
        return (token){wanted, 0, ""};
    token t = next(v);
    return t.kind == wanted && t.number <= most ? t : wrong(v);
}

value request_in(const uint8_t *frame, size_t length, bool *bad)
{
    value request = {frame, frame + length, bad}, rest = request;
    for (uint64_t left = take(&rest, MAP, UINT32_MAX).number; left && !*bad; left--) {
        take_string(&rest);
        skip(&rest);
    }
    if (rest.at != rest.end)
        *bad = true;
    return request;
}

value optional(value request, const char *name)
{
    value found = {NULL, NULL, request.bad};
    for (uint64_t left = take(&request, MAP, UINT32_MAX).number; left && !*request.bad; left--) {
        if (compare_bytes(take_string(&request), bytes_in(name)) == 0)
            found = request;
        skip(&request);
    }
    return found;
}

value field(value request, const char *name)
{
    value found = optional(request, name);
    if (!found.at)
        *request.bad = true;
    return found;
}

bool is_given(value v) { return v.at && next(&v).kind != NIL; }

bool take_flag(value *v) { return take(v, FLAG, 1).number; }

uint64_t take_unsigned(value *v) { return take(v, UNSIGNED, UINT64_MAX).number; }

int64_t take_integer(value *v, int64_t least, int64_t most)
{
    if (!v->at)
        return 0;
    token t = next(v);
    int64_t number = (int64_t)t.number;
    bool is_integer = t.kind == NEGATIVE || (t.kind == UNSIGNED && number >= 0);
    return is_integer && least <= number && number <= most ? number : (int64_t)wrong(v).number;
}

bytes take_string(value *v)
{
    token t = take(v, STRING, UINT32_MAX);
    return (bytes){t.data, (size_t)t.number};
}

bytes take_binary(value *v, size_t most)
{
    token t = take(v, BINARY, most);
    return (bytes){t.data, (size_t)t.number};
}

size_t take_list(value *v, size_t most) { return (size_t)take(v, LIST, most).number; }

void take_tuple(value *v, size_t length)
{
    if (take_list(v, length) != length)
        wrong(v);
}

bool flag_in(value request, const char *name)
{
    value v = optional(request, name);
    return take_flag(&v);
}

uint64_t count_in(value request, const char *name)
{
    value v = optional(request, name);
    return take_count(&v);
}

bytes binary_in(value request, const char *name, size_t most)
{
    value v = optional(request, name);
    return take_binary(&v, most);
}
