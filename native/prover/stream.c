#define _GNU_SOURCE
#include "stream.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <unistd.h>

#include "pack.h"

#define MAX_FRAME (16 * 1024 * 1024)
#define PIPE_ROOM (1024 * 1024)

meter work;

static int input, output;
static bool roomy, is_open, has_left;
static pthread_mutex_t speaking = PTHREAD_MUTEX_INITIALIZER; /* for `output` and the last two */

/* After a failed read or write: whether to try again. */
static bool waited(int fd, short event)
{
    if (errno == EAGAIN)
        poll(&(struct pollfd){fd, event, 0}, 1, -1);
    return errno == EAGAIN || errno == EINTR;
}

static void write_all(const char *data, size_t length)
{
    for (size_t done = 0; done < length && !has_left;) {
        ssize_t n = write(output, data + done, length - done);
        if (n >= 0)
            done += (size_t)n;
        else if (!waited(output, POLLOUT))
            has_left = true;
    }
    if (has_left)
        __atomic_store_n(&work.stop, 1, __ATOMIC_RELAXED);
}

static size_t read_all(char *to, size_t length)
{
    size_t done = 0;
    while (done < length) {
        ssize_t n = read(input, to + done, length - done);
        if (n == 0 || (n < 0 && !waited(input, POLLIN)))
            break;
        if (n < 0)
            continue;
        done += (size_t)n;
        /* sshd hands over a few KiB at a time. Waking for each costs more than a short nap. */
        if (roomy && n < PIPE_ROOM / 2 && length - done > PIPE_ROOM / 2)
            usleep(1000);
    }
    return done;
}

static void write_message(buffer *message)
{
    for (int i = 0; i < 4; i++)
        message->at[i] = (char)((message->length - 4) >> (24 - 8 * i));
    write_all(message->at, message->length);
}

void stream_open(int source, int destination)
{
    input = source;
    output = destination;
#ifdef F_SETPIPE_SZ
    roomy = fcntl(input, F_SETPIPE_SZ, PIPE_ROOM) >= PIPE_ROOM;
    fcntl(output, F_SETPIPE_SZ, PIPE_ROOM);
#endif
    write_all("\n\0habeas\0\n", 10);
}

static void *beat(void *nothing)
{
    buffer message = {0};
    for (;;) {
        sleep(1);
        pthread_mutex_lock(&speaking);
        if (is_open) {
            begin_message(&message, "heartbeat", 2);
            put_string(&message, "bytes");
            put_unsigned(&message, __atomic_load_n(&work.bytes, __ATOMIC_RELAXED) & INT64_MAX);
            put_string(&message, "entries");
            put_unsigned(&message, __atomic_load_n(&work.files, __ATOMIC_RELAXED));
            write_message(&message);
        }
        pthread_mutex_unlock(&speaking);
    }
    return nothing;
}

void start_heartbeats(void)
{
    pthread_t thread;
    if (pthread_create(&thread, NULL, beat, NULL) == 0)
        pthread_detach(thread);
}

arrival receive(buffer *frame)
{
    uint8_t head[4];
    size_t got = has_left ? 0 : read_all((char *)head, sizeof head);
    if (got < sizeof head)
        return got ? GARBLED : ENDED;
    uint32_t length = (uint32_t)head[0] << 24 | head[1] << 16 | head[2] << 8 | head[3];
    frame->length = 0;
    if (length > MAX_FRAME || read_all(buffer_grow(frame, length), length) < length)
        return GARBLED;
    pthread_mutex_lock(&speaking);
    work = (meter){0};
    is_open = true;
    pthread_mutex_unlock(&speaking);
    return FRAME;
}

void send_early(buffer *message)
{
    pthread_mutex_lock(&speaking);
    write_message(message);
    pthread_mutex_unlock(&speaking);
}

void send_answer(buffer *message)
{
    pthread_mutex_lock(&speaking);
    is_open = false;
    write_message(message);
    pthread_mutex_unlock(&speaking);
}
