#include "mixer.h"

#include <string.h>

bool mixing_is_sound(const mixing *m, const row_part *parts, size_t n)
{
    if (!m->count || m->count > MAX_SUMS || !m->width || m->width > MAX_BLOCK || m->width % ELEMENT)
        return false;
    size_t row = 0, end = 0;
    for (const row_part *p = parts; p < parts + n; p++) {
        if (p->row < row || p->row >= m->rows || (p->row == row && p->at < end))
            return false;
        if (p->at % ELEMENT || !p->length || p->length > m->width || p->at > m->width - p->length)
            return false;
        row = p->row;
        end = p->at + p->length;
    }
    return true;
}

static void add_rows(const mixing *m, const uint8_t *const *rows, const size_t *numbers,
                     size_t count, uint8_t *sums)
{
    recipe recipes[MAX_SUMS];
    uint8_t *each[MAX_SUMS];
    for (size_t s = 0; s < m->count; s++) {
        gf factors[MAX_MIXED];
        for (size_t r = 0; r < count; r++)
            factors[r] = gf_load(m->factors + (numbers[r] * m->count + s) * ELEMENT);
        recipe_init(&recipes[s], factors, count);
        each[s] = sums + s * m->width;
    }
    mix(each, recipes, m->count, rows, count, m->width / ELEMENT);
}

void mix_parts(const mixing *m, const row_part *parts, size_t n, const uint8_t *data,
               uint8_t *sums, uint8_t *room)
{
    const uint8_t *rows[MAX_MIXED];
    size_t numbers[MAX_MIXED], count = 0;
    for (const row_part *p = parts; p < parts + n;) {
        numbers[count] = p->row;
        if (p->length == m->width) {
            rows[count] = data;
            data += p++->length;
        } else {
            uint8_t *row = memset(room + count * m->width, 0, m->width);
            for (; p < parts + n && p->row == numbers[count]; data += p++->length)
                memcpy(row + p->at, data, p->length);
            rows[count] = row;
        }
        if (++count == MAX_MIXED || p == parts + n) {
            add_rows(m, rows, numbers, count, sums);
            count = 0;
        }
    }
}
