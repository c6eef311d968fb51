#define _GNU_SOURCE
#include "folder.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>

#include "location.h"

#define MAX_TEXT (3 * 1024 * 1024)
#define MAX_NAMES (128 * 1024)
#define WORTH_KEEPING 4096 /* names */
#define KEPT 2

static folder kept[KEPT];

static void discard(folder *f)
{
    free(f->path);
    free(f->from);
    free(f->names);
    buffer_free(&f->text);
    *f = (folder){0};
}

static void add_name(folder *f, const char *name, bool link)
{
    *buffer_grow(&f->text, 1) = link;
    buffer_add(&f->text, name, strlen(name) + 1);
    f->count++;
}

static void sort_names(folder *f)
{
    free(f->names);
    f->names = allocate(f->count, sizeof *f->names);
    for (size_t i = 0, at = 1; i < f->count; at += strlen(f->names[i++]) + 2)
        f->names[i] = f->text.at + at;
    sort_texts(f->names, f->count);
}

/* Keeps the first names, and returns the first of those that must wait for another pass. */
static char *drop_last_names(folder *f)
{
    sort_names(f);
    buffer old = f->text;
    size_t staying = f->count / 4 * 3;
    f->text = (buffer){0};
    f->count = 0;
    for (size_t i = 0; i < staying; i++)
        add_name(f, f->names[i], may_be_link(f->names[i]));
    char *first_dropped = copy_of(f->names[staying]);
    buffer_free(&old);
    return first_dropped;
}

static int gather(folder *f, DIR *stream)
{
    buffer name = {0};
    char *ceiling = NULL;
    for (const struct dirent *item; errno = 0, item = readdir(stream);) {
        if (strcmp(item->d_name, ".") == 0 || strcmp(item->d_name, "..") == 0)
            continue;
        int type = type_of(stream, item);
        name.length = 0;
        buffer_add(&name, item->d_name, strlen(item->d_name));
        if (type == DT_DIR)
            buffer_add(&name, "/", 1);
        buffer_add(&name, "", 1);
        if (strcmp(name.at, f->from) < 0 || (ceiling && strcmp(name.at, ceiling) >= 0))
            continue;
        add_name(f, name.at, type != DT_DIR && type != DT_REG);
        if (f->text.length > MAX_TEXT || f->count > MAX_NAMES) {
            free(ceiling);
            ceiling = drop_last_names(f);
        }
    }
    int error = errno;
    f->more = ceiling != NULL;
    free(ceiling);
    buffer_free(&name);
    return error;
}

static int read_names(folder *f)
{
    int error = 0;
    f->text.length = f->count = f->next = 0;
    f->more = false;
    if (here.root < 0)
        return here.trouble;
    if (!here.file) {
        int fd = open_folder(f->path);
        DIR *stream = fd < 0 ? NULL : fdopendir(fd);
        if (!stream)
            return close_quietly(fd), errno;
        error = gather(f, stream);
        closedir(stream);
    } else if (here.found == A_FILE) {
        add_name(f, here.file, false);
    }
    if (error)
        f->count = 0;
    sort_names(f);
    return error;
}

int folder_open(folder *f, const char *path, const char *from)
{
    for (folder *old = kept; old < kept + KEPT; old++) {
        if (!old->path || strcmp(old->path, path) != 0)
            continue;
        if (*from && strcmp(old->from, from) <= 0 &&
            strcmp(from, old->names[old->count - 1]) <= 0) {
            *f = *old;
            *old = (folder){0};
            for (f->next = 0; strcmp(f->names[f->next], from) < 0;)
                f->next++;
            return 0;
        }
        discard(old);
    }
    *f = (folder){.path = copy_of(path), .from = copy_of(from)};
    return read_names(f);
}

const char *folder_next(folder *f, int *error)
{
    if (f->next == f->count && f->more) {
        const char *last = f->names[f->count - 1];
        free(f->from);
        f->from = strcat(strcpy(allocate(strlen(last) + 2, 1), last), "\1");
        *error = read_names(f);
    }
    return f->next < f->count ? f->names[f->next++] : NULL;
}

void folder_close(folder *f, bool unfinished)
{
    if (!unfinished || f->count < WORTH_KEEPING) {
        discard(f);
        return;
    }
    if (kept[0].path) {
        discard(&kept[KEPT - 1]);
        memmove(kept + 1, kept, (KEPT - 1) * sizeof *kept);
    }
    kept[0] = *f;
}

void forget_folders(void)
{
    for (folder *old = kept; old < kept + KEPT; old++)
        discard(old);
}
