#define _GNU_SOURCE
#include "slices.h"

#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "location.h"
#include "stream.h"

#define SLICE_BYTES (32 * 1024 * 1024)
#define USUAL_JOBS 4 /* each has 2 MiB of scratch, and four outrun a small host's disks */

typedef struct {
    const task *task;
    pthread_mutex_t lock;
    size_t next;             /* the extent */
    uint64_t done, before;   /* the bytes of it, and the blocks in all, that were handed out */
    uint64_t most;           /* bytes in a slice */
    uint64_t *fault_offsets; /* for each extent, where its fault was met */
    double began;
    bool lacked_memory;
} shared;

static double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (double)t.tv_sec + (double)t.tv_nsec / 1e9;
}

static bool cut_slice(shared *all, slice *s)
{
    const task *t = all->task;
    uint64_t room = all->most;
    if (t->drops_faulty && all->done && t->faults[all->next].code) {
        all->next++;
        all->done = 0;
    }
    s->count = s->blocks = 0;
    s->first = all->next;
    s->before = all->before;
    while (all->next < t->count && s->count < SLICE_FILES && room) {
        extent part = t->extents[all->next];
        part.offset += all->done;
        part.length -= all->done;
        if (part.length > room) {
            part.length = room;
            all->done += room;
        } else {
            all->next++;
            all->done = 0;
        }
        uint64_t blocks = blocks_in(part.length, t->block_size);
        s->parts[s->count++] = part;
        s->blocks += blocks;
        room -= blocks * t->block_size;
    }
    all->before += s->blocks;
    return s->count > 0;
}

static void note_faults(shared *all, const slice *s)
{
    for (size_t i = 0, at = s->first; i < s->count; i++, at++) {
        fault *known = &all->task->faults[at];
        int code = failure_of(&s->parts[i]);
        if (!code || is_not_the_data(known->code))
            continue;
        if (!known->code || s->parts[i].offset < all->fault_offsets[at] || is_not_the_data(code)) {
            *known = (fault){code, s->parts[i].found, NULL};
            all->fault_offsets[at] = s->parts[i].offset;
        }
    }
}

static void pace(const shared *all)
{
    while (all->task->rate && !is_stopped()) {
        uint64_t unread = __atomic_load_n(&work.unread, __ATOMIC_RELAXED);
        uint64_t read = __atomic_load_n(&work.bytes, __ATOMIC_RELAXED) - unread;
        double early = all->began + (double)read / (double)all->task->rate - now();
        if (early <= 0)
            return;
        usleep(early > 0.1 ? 100000 : (useconds_t)(early * 1e6) + 1);
    }
}

static void *take_turns(void *context)
{
    shared *all = context;
    const task *t = all->task;
    uint8_t *room = scratch();
    slice *s = allocate(1, sizeof *s);
    void *own = allocate(1, t->own_size);
    pthread_mutex_lock(&all->lock);
    all->lacked_memory |= !room;
    while (room && !is_stopped() && cut_slice(all, s)) {
        pthread_mutex_unlock(&all->lock);
        reading job = reading_here(s->parts, s->count, t->block_size, s->gaps);
        t->read(t->context, s, &job, room, own);
        pace(all);
        pthread_mutex_lock(&all->lock);
        note_faults(all, s);
        if (t->merge)
            t->merge(t->context, s, own);
    }
    if (t->finish)
        t->finish(t->context, own);
    pthread_mutex_unlock(&all->lock);
    free(own);
    free(s);
    return NULL;
}

bool read_in_slices(const task *t)
{
    uint64_t bytes = t->slice_bytes ? t->slice_bytes : SLICE_BYTES;
    /* Under a rate limit, slices are small enough that the reading is even. */
    if (t->rate && t->rate / 16 < bytes)
        bytes = t->rate / 16;
    uint64_t blocks = bytes / t->block_size;
    blocks = blocks < 1 ? 1 : blocks > SLICE_BLOCKS ? SLICE_BLOCKS : blocks;
    shared all = {.task = t,
                  .lock = PTHREAD_MUTEX_INITIALIZER,
                  .most = blocks * t->block_size,
                  .fault_offsets = borrow(t->count, sizeof(uint64_t)),
                  .began = now()};
    /* The meter may have counted earlier tasks of this request. */
    if (t->rate)
        all.began -= (double)(work.bytes - work.unread) / (double)t->rate;
    pthread_t *threads = borrow(here.jobs, sizeof *threads);
    unsigned started = 0;
    while (started + 1 < here.jobs && !pthread_create(&threads[started], NULL, take_turns, &all))
        started++;
    take_turns(&all);
    while (started)
        pthread_join(threads[--started], NULL);
    if (all.lacked_memory)
        return refuse("it is out of memory");
    return !is_stopped() || refuse("the read was stopped");
}

unsigned usual_jobs(void)
{
    long cores = sysconf(_SC_NPROCESSORS_ONLN);
#ifdef __linux__
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof allowed, &allowed) == 0)
        cores = CPU_COUNT(&allowed);
#endif
    return cores < 1 ? 1 : cores > USUAL_JOBS ? USUAL_JOBS : (unsigned)cores;
}
