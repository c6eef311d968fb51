/* Comparing names and sizes with a digest. No file is opened. */
#include <inttypes.h>
#include <stdio.h>

#include "entries.h"
#include "location.h"
#include "requests.h"
#include "sha256.h"

static bool add_entry(void *digest, const char *path, const char *target)
{
    struct stat st;
    char digits[24];
    /* What is no file, folder or link, or cannot be looked at, has a size that nothing has. */
    int64_t size = -1;
    if (!look_at(path, &st) && (S_ISREG(st.st_mode) || S_ISDIR(st.st_mode) || *target))
        size = S_ISREG(st.st_mode) ? (int64_t)st.st_size : 0;
    sha256_add(digest, path, strlen(path) + 1);
    sha256_add(digest, target, strlen(target) + 1);
    sha256_add(digest, digits, (size_t)sprintf(digits, "%" PRId64, size) + 1);
    return true;
}

bool answer_roll(value request, buffer *out)
{
    value given = field(request, "scope");
    scope range = take_scope(&given);
    given = field(request, "digest");
    bytes digest = take_binary(&given, DIGEST);
    if (!is_sound(request))
        return false;
    sha256 h;
    uint8_t found[DIGEST];
    sha256_begin(&h);
    if (!walk(range, add_entry, &h))
        return false;
    sha256_end(&h, found);
    bool differs = compare_bytes(digest, (bytes){(const char *)found, DIGEST}) != 0;
    begin_message(out, differs ? "differs" : "done", 0);
    return true;
}
