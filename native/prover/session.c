#include "session.h"

#include <stdio.h>
#include <sys/statvfs.h>

#include "changes.h"
#include "folder.h"
#include "location.h"
#include "names.h"
#include "requests.h"
#include "resolve.h"
#include "sha256.h"
#include "slices.h"
#include "stream.h"

#define VERSION 1

static const struct {
    const char *type;
    handler *answer;
    bool writes;
} requests[] = {
    {"prove", answer_prove, false},    {"fingerprint", answer_fingerprint, false},
    {"list", answer_list, false},      {"describe", answer_describe, false},
    {"read", answer_read, false},      {"write", answer_write, true},
    {"publish", answer_publish, true}, {"remove", answer_remove, true},
    {"clone", answer_clone, true},     {"delete", answer_delete, true},
    {"sync", answer_sync, true},       {"mix", answer_mix, false},
    {"weigh", answer_weigh, false},    {"aside", answer_aside, true},
    {"roll", answer_roll, false},
};

/* Cuts the last name off. Returns where the old path can be joined up again, with `*cut`. */
static char *go_up(char *path, char *cut)
{
    char *end = strrchr(path, '/');
    end += end == path;
    *cut = *end;
    *end = 0;
    return end;
}

/* A digest of the mount point and the id of its file system. The path need not exist. */
static bool disk_of(const char *location, uint8_t *digest)
{
    struct stat st, above;
    struct statvfs system;
    char digits[24], cut, *path = borrow_text(bytes_in(location));
    while (stat(path, &st) < 0 || !S_ISDIR(st.st_mode)) {
        if (!path[1])
            return false;
        go_up(path, &cut);
    }
    if (statvfs(path, &system) < 0)
        return false;
    while (path[1]) {
        char *end = go_up(path, &cut);
        if (stat(path, &above) < 0 || above.st_dev != st.st_dev) {
            *end = cut;
            break;
        }
    }
    sha256 h;
    sha256_begin(&h);
    sha256_add(&h, path, strlen(path) + 1);
    sha256_add(&h, digits, (size_t)sprintf(digits, "%lu", system.f_fsid & 0xFFFFFFFFul));
    sha256_end(&h, digest);
    return true;
}

static void put_welcome(buffer *out, const char *path, bool identify)
{
    static const char *const found[] = {"nothing", "file", "folder", "other"};
    static const char *const offers[] = {"mix",   "weigh",  "roll", "aside",
                                         "clone", "delete", "patch"};
    begin_message(out, "welcome", identify ? 6 : 3);
    put_string(out, "version");
    put_unsigned(out, VERSION);
    put_string(out, "found");
    put_string(out, found[here.found]);
    put_string(out, "files_only");
    put_flag(out, here.device);
    if (!identify)
        return;
    /* A digest tells a location's spellings for one, without showing where the root is. */
    sha256 h;
    uint8_t digest[DIGEST];
    sha256_begin(&h);
    sha256_add(&h, path, strlen(path));
    sha256_end(&h, digest);
    put_string(out, "place");
    put_binary(out, digest, PLACE);
    put_string(out, "disk");
    put_binary(out, digest, disk_of(path, digest) ? PLACE : 0);
    /* All but the first three are ways to write. */
    size_t offered = here.writing && !here.device ? sizeof offers / sizeof *offers : 3;
    put_string(out, "offers");
    put_list(out, offered);
    for (size_t i = 0; i < offered; i++)
        put_string(out, offers[i]);
}

static bool open_as(const policy *rules, const char *path, const char *file, uint64_t device,
                    bool write)
{
    if (write && !rules->allow_write)
        return refuse("it is read-only; add --allow-write to its `habeas serve` command");
    return device ? open_device(path, file, device, write) : open_location(path, file, write);
}

static bool answer_hello(const policy *rules, value request, buffer *out)
{
    value v = field(request, "path");
    bytes given = take_binary(&v, MAX_PATH + 1);
    v = optional(request, "file");
    const char *file = take_path_or_empty(&v);
    uint64_t jobs = count_in(request, "jobs"), device = count_in(request, "device");
    bool write = flag_in(request, "write"), existing = flag_in(request, "existing");
    bool identify = flag_in(request, "identify");
    bytes known = binary_in(request, "place", DIGEST);
    if (count_in(request, "version") < 1 || strchr(file, '/') || memchr(given.at, 0, given.length))
        *request.bad = true;
    if (!is_sound(request))
        return false;
    if (here.is_open)
        return refuse("the request is not valid: a session has one location");
    if (rules->unfit)
        return refuse(rules->unfit);

    const char *path = resolve(borrow_text(given), rules->root, known);
    if (!path || !open_as(rules, path, file, device, write && !existing))
        return false;
    if (write && existing && here.found != NOTHING) {
        close_location();
        if (!open_as(rules, path, file, device, true))
            return false;
    }
    here.jobs = rules->jobs ? rules->jobs : usual_jobs();
    if (jobs && jobs < here.jobs)
        here.jobs = (unsigned)jobs;
    put_welcome(out, path, identify);
    return true;
}

static bool answer(const policy *rules, const buffer *frame, buffer *out)
{
    bool bad = false;
    value request = request_in((const uint8_t *)frame->at, frame->length, &bad);
    value v = field(request, "type");
    bytes type = take_string(&v);
    if (!is_sound(request))
        return false;
    if (compare_bytes(type, bytes_in("hello")) == 0)
        return answer_hello(rules, request, out);
    for (size_t i = 0; i < sizeof requests / sizeof *requests; i++) {
        if (compare_bytes(type, bytes_in(requests[i].type)) != 0)
            continue;
        if (!here.is_open)
            return refuse("the request is not valid: no location is open");
        if (requests[i].writes && !here.writing)
            return refuse("the request is not valid: the location was not opened to write");
        if (requests[i].answer == answer_read && rules->no_read)
            return refuse("it answers challenges only; `habeas extract` needs no more");
        if (requests[i].writes)
            forget_folders();
        return requests[i].answer(request, out);
    }
    return refuse("it does not know this request; update it");
}

bool serve(const policy *rules, int source, int destination)
{
    buffer frame = {0}, out = {0};
    arrival next;
    stream_open(source, destination);
    while ((next = receive(&frame)) == FRAME) {
        if (!answer(rules, &frame, &out))
            put_refusal(&out);
        send_answer(&out);
        end_seeking();
        give_back(0);
    }
    close_location();
    forget_folders();
    forget_dirty();
    buffer_free(&frame);
    buffer_free(&out);
    return next == ENDED;
}
