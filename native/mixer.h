/* Several sums of the same rows, where a row is parts of files side by side. */
#ifndef HABEAS_MIXER_H
#define HABEAS_MIXER_H

#include "field.h"

#define MAX_SUMS 16

typedef struct {
    size_t length, row, at;
} row_part;

typedef struct {
    const uint8_t *factors; /* `count` elements for each row */
    size_t rows, count, width;
} mixing;

/* Whether the mixing is within the limits, and each part lies in a row, after the one before. */
bool mixing_is_sound(const mixing *m, const row_part *parts, size_t n);

/* Adds the parts' share to `sums`, which are `width` bytes each. `data` has the parts end to end.
 * `room` is for MAX_MIXED rows. */
void mix_parts(const mixing *m, const row_part *parts, size_t n, const uint8_t *data,
               uint8_t *sums, uint8_t *room);

#endif
