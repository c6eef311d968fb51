/* Giving files names, and taking names away. Each `int` is 0 or an errno. */
#ifndef HABEAS_NAMING_H
#define HABEAS_NAMING_H

#include <stdbool.h>

#include "beneath.h"

/* Give `draft` the name `name` in the same folder. Without `replace`, EEXIST if that is taken. */
int rename_draft(cursor *c, const char *draft, const char *name, bool replace);

/* These two take a cursor for each path, so that neither folder is opened anew for each file. */

/* Make `draft` a hard link to the file at `path`, if that has this size and can be read. */
int link_draft(cursor c[2], const char *path, const char *draft, uint64_t size);

/* Give a file or link the free name `to`. With `link` it keeps `path` too, where hard links can be
 * made. After an error it is still at `path`. */
int set_aside(cursor c[2], const char *path, const char *to, bool link);

/* A file or link; or an empty folder, if the path ends in a slash. */
int remove_name(cursor *c, const char *path);

/* How many names the file has; 0 where that is not known. */
unsigned count_names(cursor *c, const char *path);

#endif
