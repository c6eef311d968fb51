#include "faults.h"

#include <errno.h>
#include <stdio.h>

#define SHOWN 700 /* bytes of a path in a reason */

static char reason_given[1000];

/* Owners go by these words, as numbers differ between systems. So does strerror. */
static const char *words_for(int code)
{
    switch (code) {
    case NOT_A_FILE: return "something other than a file is in its place";
    case NOT_A_LINK: return "something other than a link is in its place";
    case CHANGED: return "it changed while it was read";
    case LONG_PATH: return "a path in it is too long";
    case EACCES: return "Permission denied";
    case EDQUOT: return "Disk quota exceeded";
    case EFBIG: return "File too large";
    case EILSEQ: return "Invalid or incomplete multibyte or wide character";
    case EINVAL: return "Invalid argument";
    case EIO: return "Input/output error";
    case ELOOP: return "Too many levels of symbolic links";
    case ENAMETOOLONG: return "File name too long";
    case ENOENT: return "No such file or directory";
    case ENOSPC: return "No space left on device";
    case ENOSYS: return "Function not implemented";
    case ENOTDIR: return "Not a directory";
    case ENOTSUP: return "Operation not supported";
    case EPERM: return "Operation not permitted";
    default: return strerror(code);
    }
}

bool is_absent(int code)
{
    return code == ENOENT || code == ENOTDIR || code == ELOOP || code == ENAMETOOLONG;
}

bool is_bad_name(int code) { return code == EILSEQ || code == EINVAL || code == ENAMETOOLONG; }

bool is_in_the_way(int code)
{
    return code == EEXIST || code == EISDIR || code == ENOTDIR || code == ENOTEMPTY ||
           code == ELOOP;
}

bool is_not_the_data(int code)
{
    return code == EAGAIN || code == ECONNABORTED || code == EHOSTDOWN || code == EMFILE ||
           code == ENFILE || code == ENOMEM || code == ENOTCONN || code == ESTALE ||
           code == ETIMEDOUT;
}

static const char *kind_of(int code)
{
    if (code == RESIZED)
        return "resized";
    if (code == RELINKED)
        return "relinked";
    return is_absent(code) || code == NOT_A_FILE || code == NOT_A_LINK ? "missing" : "unreadable";
}

void put_fault(buffer *out, size_t index, fault f)
{
    bool kind_says_all = f.code == ENOENT || f.code == RESIZED || f.code == RELINKED;
    put_list(out, 5);
    put_unsigned(out, index);
    put_string(out, kind_of(f.code));
    put_unsigned(out, f.code == RESIZED ? f.size : 0);
    put_string(out, kind_says_all ? "" : words_for(f.code));
    put_name(out, f.code == RELINKED ? f.target : "");
}

bool put_faults(buffer *out, const fault *faults, size_t count)
{
    size_t found = 0;
    for (size_t i = 0; i < count; i++) {
        if (is_not_the_data(faults[i].code))
            return refuse_error("", faults[i].code);
        found += faults[i].code != 0;
    }
    put_string(out, "faults");
    put_list(out, found);
    for (size_t i = 0; i < count; i++)
        if (faults[i].code)
            put_fault(out, i, faults[i]);
    return true;
}

void put_gaps(buffer *out, const uint8_t *gaps, size_t blocks)
{
    size_t runs = 0;
    for (size_t i = 0; i < blocks; i++)
        runs += gaps[i] && (i == 0 || !gaps[i - 1]);
    put_string(out, "gaps");
    put_list(out, runs);
    for (size_t i = 0; i < blocks; i++) {
        if (!gaps[i])
            continue;
        put_list(out, 2);
        put_unsigned(out, i);
        while (i < blocks && gaps[i])
            i++;
        put_unsigned(out, i);
    }
}

bool refuse_about(const char *path, const char *separator, const char *reason)
{
    /* A reason must be UTF-8, and a path need not be. */
    size_t used = 0;
    for (const uint8_t *at = (const uint8_t *)path; *at && used < SHOWN; at++) {
        bool plain = *at >= ' ' && *at <= '~' && *at != '\\';
        used += (size_t)snprintf(reason_given + used, 5, plain ? "%c" : "\\x%02x", *at);
    }
    snprintf(reason_given + used, sizeof reason_given - used, "%s%s", separator, reason);
    return false;
}

bool refuse(const char *reason) { return refuse_about("", "", reason); }

bool refuse_error(const char *path, int code)
{
    return refuse_about(path, *path ? ": " : "", words_for(code));
}

bool is_sound(value request) { return !*request.bad || refuse("the request is not valid"); }

void put_refusal(buffer *out)
{
    begin_message(out, "refusal", 1);
    put_string(out, "reason");
    put_string(out, reason_given);
}
