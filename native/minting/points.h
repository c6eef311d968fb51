/* One polynomial at many points. */
#ifndef HABEAS_POINTS_H
#define HABEAS_POINTS_H

#include "../field.h"

#define FOLD_WIDTH 512                                /* elements in a row */
#define FOLD_BYTES (MAX_MIXED * FOLD_WIDTH * ELEMENT) /* the data comes in multiples of this */
#define FOLD_POINTS 80                                /* at once, so that their sums stay cached */

/* values[p] = horner(points[p], data) for count <= FOLD_POINTS. False without memory. */
bool horner_at_many(const gf *points, size_t count, const uint8_t *data, size_t length, gf *values);

#endif
