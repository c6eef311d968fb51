/* Frames on a pair of descriptors, and heartbeats while a request is open. */
#ifndef PROVER_STREAM_H
#define PROVER_STREAM_H

#include "../reader.h"
#include "memory.h"

/* The work on the open request. `stop` is set once the client has left. */
extern meter work;

static inline bool is_stopped(void) { return __atomic_load_n(&work.stop, __ATOMIC_RELAXED); }

typedef enum { FRAME, ENDED, GARBLED } arrival;

/* Sends the banner. */
void stream_open(int source, int destination);
void start_heartbeats(void);

/* A frame opens a request. */
arrival receive(buffer *frame);

/* A message from begin_message: one that comes before the answer, and the answer. */
void send_early(buffer *message);
void send_answer(buffer *message);

#endif
