/* The prover that an owner sends to a host. Its options are those of `habeas serve --stdio`. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "selftest.h"
#include "session.h"
#include "stream.h"

#define USAGE "give: serve --stdio [--root DIR] [--allow-write] [--no-read] [--jobs N]"

static int fail(int status, const char *message)
{
    fprintf(stderr, "habeas: %s\n", message);
    return status;
}

static bool is(const char *word, const char *wanted) { return word && strcmp(word, wanted) == 0; }

/* The value of `--name VALUE` or `--name=VALUE`, with `word` moved to its end; or NULL. */
static const char *value_of(char ***word, const char *name)
{
    if (is(**word, name) && (*word)[1])
        return *++*word;
    size_t length = strlen(name);
    bool fits = strncmp(**word, name, length) == 0 && (**word)[length] == '=';
    return fits ? **word + length + 1 : NULL;
}

/* NULL, or what is wrong with them. */
static const char *take_options(char **word, policy *rules)
{
    bool stdio = false;
    for (const char *given; *word; word++) {
        if (is(*word, "--stdio")) {
            stdio = true;
        } else if (is(*word, "--allow-write")) {
            rules->allow_write = true;
        } else if (is(*word, "--no-read")) {
            rules->no_read = true;
        } else if ((given = value_of(&word, "--root"))) {
            rules->root = given;
        } else if ((given = value_of(&word, "--jobs")) || (given = value_of(&word, "-j"))) {
            char *end;
            long jobs = strtol(given, &end, 10);
            if (*end || jobs < 1 || jobs > MAX_JOBS)
                return "--jobs must be from 1 to 256";
            rules->jobs = (unsigned)jobs;
        } else if ((given = value_of(&word, "--chdir"))) {
            if (chdir(given) < 0)
                return "--chdir names no folder that can be entered";
        } else {
            return USAGE;
        }
    }
    struct stat st;
    if (rules->root && (stat(rules->root, &st) < 0 || !S_ISDIR(st.st_mode)))
        return "--root is not a folder; check the path";
    return stdio ? NULL : USAGE;
}

int main(int count, char **words)
{
    if (count == 2 && is(words[1], "--digest"))
        return print_digest(words[0]);
    policy rules = {.unfit = ready_kernel()};
    if (count == 2 && is(words[1], "--version")) {
        if (rules.unfit)
            return fail(1, rules.unfit);
        return printf("habeas prover, protocol 1 (kernel: %s)\n", active_kernel->name) < 0;
    }
    if (count < 2 || !is(words[1], "serve"))
        return fail(2, USAGE);
    const char *wrong = take_options(words + 2, &rules);
    if (wrong)
        return fail(2, wrong);
    if (isatty(0))
        return fail(2, "serve talks to `habeas audit`, not to a terminal; run that instead");
    umask(umask(077) & 077); /* one such as 0177 would shut us out of our own folders */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    start_heartbeats();
    if (!serve(&rules, 0, 1))
        return fail(1, "the input is not the Habeas protocol; connect with `habeas audit`");
    return 0;
}
