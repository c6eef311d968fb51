#define _GNU_SOURCE
#include "resolve.h"

#include <errno.h>
#include <pwd.h>
#include <stdlib.h>
#include <unistd.h>

#include "../beneath.h"
#include "faults.h"
#include "names.h"
#include "sha256.h"

#define MAX_LINKS 40

static char *joined(const char *folder, const char *separator, const char *rest)
{
    char *path = borrow(strlen(folder) + strlen(separator) + strlen(rest) + 1, 1);
    return strcat(strcat(strcpy(path, folder), separator), rest);
}

static const char *with_home(const char *path)
{
    if (*path != '~')
        return path;
    const char *user = borrow_text((bytes){path + 1, strcspn(path + 1, "/")});
    const char *home = *user ? NULL : getenv("HOME");
    if (!home) {
        const struct passwd *account = *user ? getpwnam(user) : getpwuid(getuid());
        if (!account)
            return path;
        home = account->pw_dir;
    }
    return joined(home, "/", path + 1 + strlen(user));
}

/* As realpath, but the end of the path need not exist. A link that goes in circles stays in the
 * result, where open_resolved will not follow it. */
static char *without_links(const char *rest)
{
    char target[MAX_TARGET + 1];
    buffer done = {0}; /* with no slash at its end, so empty for the top */
    for (int links = 0; *rest;) {
        size_t before = done.length, length = strcspn(rest, "/");
        bytes name = {rest, length};
        rest += length + (rest[length] == '/');
        if (compare_bytes(name, bytes_in("..")) == 0) {
            while (done.length && done.at[--done.length] != '/')
                continue;
        } else if (length && compare_bytes(name, bytes_in(".")) != 0) {
            buffer_add(&done, "/", 1);
            buffer_add(&done, name.at, length);
            buffer_add(&done, "", 1);
            done.length--;
            ssize_t n = readlink(done.at, target, MAX_TARGET);
            if (n > 0 && links++ < MAX_LINKS) {
                target[n] = 0;
                rest = joined(target, "/", rest);
                done.length = *target == '/' ? 0 : before;
            }
        }
    }
    char *path = borrow_text(done.length ? (bytes){done.at, done.length} : bytes_in("/"));
    buffer_free(&done);
    return path;
}

static char *real_path(const char *path)
{
    char here[MAX_PATH];
    if (*path == '/')
        return without_links(path);
    if (getcwd(here, sizeof here))
        return without_links(joined(here, "/", path));
    refuse_error("", errno);
    return NULL;
}

static bool is_inside(const char *path, const char *root)
{
    return strcmp(root, "/") == 0 ||
           starts_with(bytes_in(joined(path, "/", "")), bytes_in(joined(root, "/", "")));
}

/* What cannot be looked at may be there. */
static bool is_missing(const char *path)
{
    struct stat st;
    return lstat(path, &st) < 0 && (errno == ENOENT || errno == ENOTDIR);
}

static bool is_place(bytes known, const char *path)
{
    sha256 h;
    uint8_t digest[DIGEST];
    sha256_begin(&h);
    sha256_add(&h, path, strlen(path));
    sha256_end(&h, digest);
    return known.length == PLACE && memcmp(known.at, digest, PLACE) == 0;
}

/* Whether a relative path starts at home and not at the root, as in `Policy.meant`. */
static bool is_from_home(const char *rooted, const char *homely, const char *root, bytes known)
{
    if (is_place(known, rooted))
        return false;
    if (!is_inside(homely, root))
        return is_place(known, homely) && is_missing(rooted);
    if (is_place(known, homely))
        return true;
    if (!is_missing(rooted))
        return false;
    if (!is_missing(homely))
        return true;
    const char *home = real_path(".");
    if (home && is_inside(home, root))
        return access(root, W_OK) < 0;
    return is_missing(borrow_text((bytes){rooted, (size_t)(last_name(rooted) - rooted)}));
}

char *resolve(const char *path, const char *root, bytes known)
{
    if (!root)
        return real_path(with_home(path));
    if (!(root = real_path(root)))
        return NULL;
    bool at_home = path[0] == '~' && (!path[1] || path[1] == '/');
    char *resolved = real_path(*path == '/' ? path : joined(root, "/", at_home ? path + 1 : path));
    if (*path != '/' && is_inside(resolved, root)) {
        char *homely = real_path(with_home(path));
        if (!homely)
            return NULL;
        if (is_from_home(resolved, homely, root, known))
            resolved = homely;
    }
    if (is_inside(resolved, root))
        return resolved;
    refuse_about(path, " ",
                 "lies outside the folder that this host serves; "
                 "give the path relative to that folder");
    return NULL;
}

int open_resolved(const char *path, bool create)
{
    int fd = open_in(AT_FDCWD, "/", SEARCH, 0);
    char *rest = borrow_text(bytes_in(path));
    for (const char *name; fd >= 0 && (name = strsep(&rest, "/"));) {
        if (!*name)
            continue;
        int parent = fd;
        bool failed = create && faccessat(parent, name, F_OK, 0) < 0 &&
                      mkdirat(parent, name, 0777) < 0 && errno != EEXIST;
        fd = failed ? -1 : open_in(parent, name, SEARCH, 0);
        close_quietly(parent);
    }
    return fd;
}
