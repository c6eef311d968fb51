/* The data is read as rows. With q = p^FOLD_WIDTH, the sum of q^(rows after it) * row is a single
 * row with the same value at p, and mix() makes those sums for all the points together. */
#include "points.h"

#include <stdlib.h>
#include <string.h>

#define ROW (FOLD_WIDTH * ELEMENT)

typedef struct {
    uint8_t row[ROW + 64]; /* the margin keeps the points' rows out of one set of the cache */
    gf factors[MAX_MIXED], step;
} fold;

static void fold_init(fold *f, gf point)
{
    gf q = gf_power(point, FOLD_WIDTH), power = GF_ONE;
    for (size_t r = MAX_MIXED; r--; power = gf_multiply(power, q))
        f->factors[r] = power;
    f->step = power;
}

bool horner_at_many(const gf *points, size_t count, const uint8_t *data, size_t length, gf *values)
{
    fold *folds = calloc(count, sizeof *folds);
    recipe *recipes = calloc(count, sizeof *recipes);
    uint8_t *sums[FOLD_POINTS];
    bool has_memory = folds && recipes;
    for (size_t p = 0; has_memory && p < count; p++) {
        fold_init(&folds[p], points[p]);
        sums[p] = folds[p].row;
    }
    for (size_t end = length; has_memory && end; end -= FOLD_BYTES) {
        const uint8_t *rows[MAX_MIXED];
        for (size_t r = 0; r < MAX_MIXED; r++)
            rows[r] = data + end - FOLD_BYTES + r * ROW;
        for (size_t p = 0; p < count; p++) {
            fold *f = &folds[p];
            recipe_init(&recipes[p], f->factors, MAX_MIXED);
            for (size_t r = 0; r < MAX_MIXED; r++)
                f->factors[r] = gf_multiply(f->factors[r], f->step);
        }
        mix(sums, recipes, count, rows, MAX_MIXED, FOLD_WIDTH);
    }
    for (size_t p = 0; has_memory && p < count; p++) {
        powers table;
        powers_init(&table, points[p]);
        values[p] = horner(&table, GF_ZERO, sums[p], ROW);
    }
    free(folds);
    free(recipes);
    return has_memory;
}
