#define _GNU_SOURCE
#include "window.h"

#ifdef __linux__
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <time.h>

#ifndef MAX_MAPPED
#define MAX_MAPPED 4 /* at once in the process: mapped pages count as its memory */
#endif
#define RETRY 32 /* the slower way gets another turn after this many windows */

/* A window belongs to one thread, so the faulting address tells whose it is. Thread-local storage
 * would not do: the lazy kind may allocate inside the handler, and musl cannot load the other. */
static struct guard {
    bool taken;
    const uint8_t *volatile start;
    sigjmp_buf escape;
} guards[MAX_MAPPED];

static _Thread_local struct {
    int64_t began, copied, mapped; /* nanoseconds for the last window of each kind */
    unsigned turn;
} timing;

static struct sigaction previous;

static void on_bus_error(int signal, siginfo_t *info, void *context)
{
    (void)context;
    for (struct guard *guard = guards; guard < guards + MAX_MAPPED; guard++) {
        uintptr_t start = (uintptr_t)guard->start;
        if (start && info->si_code > 0 && (uintptr_t)info->si_addr - start < WINDOW)
            siglongjmp(guard->escape, 1);
    }
    /* Not ours: hand it to whoever had the signal before. */
    sigaction(signal, &previous, NULL);
    raise(signal);
}

static void install(void)
{
    struct sigaction ours = {.sa_sigaction = on_bus_error, .sa_flags = SA_SIGINFO | SA_NODEFER};
    sigaction(SIGBUS, &ours, &previous);
}

/* The program around us may have taken or blocked the signal since. */
static bool guarded(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    struct sigaction current;
    sigset_t blocked;
    pthread_once(&once, install);
    return sigaction(SIGBUS, NULL, &current) == 0 && current.sa_sigaction == on_bus_error &&
           pthread_sigmask(SIG_BLOCK, NULL, &blocked) == 0 && !sigismember(&blocked, SIGBUS);
}

static int64_t now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (int64_t)t.tv_sec * 1000000000 + t.tv_nsec;
}

/* Mapping wins where the cache holds large pages, and loses where it holds small ones. */
static bool worth_mapping(void)
{
    bool faster = timing.mapped <= timing.copied;
    return ++timing.turn % RETRY ? faster : !faster;
}

static bool cached(uint8_t *start)
{
    unsigned char first = 0, middle = 0, last = 0;
    mincore(start, 1, &first);
    mincore(start + WINDOW / 2, 1, &middle);
    mincore(start + WINDOW - 65536, 1, &last);
    return first & middle & last & 1;
}

static struct guard *take_guard(void)
{
    for (struct guard *guard = guards; guard < guards + MAX_MAPPED; guard++)
        if (!__atomic_test_and_set(&guard->taken, __ATOMIC_ACQUIRE))
            return guard;
    return NULL;
}

static window_outcome attempt(struct guard *guard, const uint8_t *start,
                              void (*use)(void *, const uint8_t *), void *context)
{
    if (sigsetjmp(guard->escape, 0))
        return WINDOW_FAULTED;
    guard->start = start;
    use(context, start);
    return WINDOW_DONE;
}

window_outcome window_use(int fd, uint64_t offset, void (*use)(void *, const uint8_t *),
                          void *context)
{
    window_outcome outcome = WINDOW_DECLINED;
    timing.began = now();
    struct guard *guard = worth_mapping() && guarded() ? take_guard() : NULL;
    if (!guard)
        return outcome;
    uint8_t *start = mmap(NULL, WINDOW, PROT_READ, MAP_SHARED, fd, (off_t)offset);
    if (start != MAP_FAILED) {
        if (cached(start))
            outcome = attempt(guard, start, use, context);
        guard->start = NULL;
        munmap(start, WINDOW);
    }
    __atomic_clear(&guard->taken, __ATOMIC_RELEASE);
    if (outcome == WINDOW_DONE)
        timing.mapped = now() - timing.began;
    return outcome;
}

void window_was_copied(void) { timing.copied = now() - timing.began; }

#else

window_outcome window_use(int fd, uint64_t offset, void (*use)(void *, const uint8_t *),
                          void *context)
{
    (void)fd, (void)offset, (void)use, (void)context;
    return WINDOW_DECLINED;
}

void window_was_copied(void) {}

#endif
