/* Paths below a location, as requests give them. */
#ifndef PROVER_NAMES_H
#define PROVER_NAMES_H

#include "unpack.h"

#define MAX_PATH (16 * 1024)
#define MAX_TARGET 4096
#define MAX_ENTRIES 16384 /* in one message */
#define MAX_FILES 1024    /* in one message that describes, reads or writes them */
#define MAX_LISTING (8 * 1024 * 1024)

/* It is not empty, and cannot lead out of the location. */
bool is_plain(bytes path);

static inline bool is_folder(const char *path) { return ends_with(path, "/"); }
bool is_draft(const char *path);

/* In the folder of files that were moved aside; or one of those beside a single file. */
#define KEPT ".habeas-kept/"
bool is_kept(const char *path);

/* In which a host of a spread says who it is, or the catalogue that goes with one. */
bool is_note(const char *name);
/* A file of the encrypted receipt. */
bool is_escrow(const char *name);

/* What follows the last slash. */
const char *last_name(const char *path);

/* Borrowed copies. Any other than a plain path marks the request as bad. */
const char *take_path(value *v);
const char *take_path_or_empty(value *v);
const char *take_draft(value *v);

#endif
