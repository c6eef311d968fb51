/* What a challenge and a token share: a point, and the entries that they are about. */
#ifndef PROVER_ENTRIES_H
#define PROVER_ENTRIES_H

#include "faults.h"
#include "walk.h"

#define NOT_ASKED -1

typedef struct {
    gf point;
    uint64_t rate;
    bytes digest, listing;
    bool has_listing, has_scope;
    scope range;
    size_t count;
    int64_t *sizes;
    const char **paths, **targets; /* once the names are known */
    fault *faults;
} entries;

entries entries_in(value request, bool with_point);
scope take_scope(value *v);
void make_room(entries *e, size_t count);

/* Takes the names from the listing, reports extras, and checks the folders and links. */
bool take_listed_names(entries *e);

/* Takes the host's own names, if they have the digest. Both return false for a refusal. */
bool take_own_names(entries *e, bool *differs);

/* The whole of each file that is asked for, and in `indexes` its entry's. Returns how many. */
size_t asked_files(const entries *e, extent **extents, size_t **indexes);

#endif
