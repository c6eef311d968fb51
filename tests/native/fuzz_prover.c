/* For libFuzzer: the bytes are all that a client says to a prover with a root.
 * Run it in an empty folder. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <ftw.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "prover/selftest.h"
#include "prover/session.h"
#include "prover/stream.h"

/* A client may ask for work without end. */
static void *stop_long_work(void *nothing)
{
    for (;;) {
        usleep(50000);
        __atomic_store_n(&work.stop, 1, __ATOMIC_RELAXED);
    }
    return nothing;
}

static int remove_one(const char *path, const struct stat *st, int kind, struct FTW *where)
{
    (void)st, (void)kind, (void)where;
    remove(path);
    return 0;
}

static void write_file(const char *path, size_t size)
{
    static const char bytes[300] = "some data";
    int fd = open(path, O_WRONLY | O_CREAT, 0644);
    if (fd >= 0 && (write(fd, bytes, size) < 0 || close(fd) < 0))
        abort();
}

int LLVMFuzzerInitialize(int *count, char ***words)
{
    (void)count, (void)words;
    pthread_t thread;
    write_file("outside", 7);
    return ready_kernel() || pthread_create(&thread, NULL, stop_long_work, NULL);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t length)
{
    struct stat before, after;
    stat("outside", &before);
    mkdir("root", 0700);
    mkdir("root/t", 0700);
    mkdir("root/t/b", 0700);
    write_file("root/t/a", 200);
    write_file("root/t/b/c.d", 1);
    (void)!symlink("../../outside", "root/t/link");
    (void)!symlink("../..", "root/t/door");

    int source = memfd_create("requests", 0), answers = open("/dev/null", O_WRONLY);
    (void)!pwrite(source, data, length, 0);
    serve(&(policy){.root = "root", .jobs = 1, .allow_write = true}, source, answers);
    close(source);
    close(answers);

    if (stat("outside", &after) < 0 || after.st_ctim.tv_nsec != before.st_ctim.tv_nsec ||
        access(".habeas-0.part", F_OK) == 0)
        abort();
    nftw("root", remove_one, 16, FTW_DEPTH | FTW_PHYS);
    return 0;
}
