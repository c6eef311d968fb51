/* What went wrong: with one entry, which is a fault, or with the request, which is refused. */
#ifndef PROVER_FAULTS_H
#define PROVER_FAULTS_H

#include "../reader.h"
#include "pack.h"
#include "unpack.h"

/* Beside errnos and the reader's codes. */
enum { NOT_A_LINK = -4, RELINKED = -5, LONG_PATH = -6 };

typedef struct {
    int code;           /* 0 if all is well */
    uint64_t size;      /* as found */
    const char *target; /* likewise */
} fault;

bool is_absent(int code);
bool is_bad_name(int code);
bool is_in_the_way(int code);

/* It speaks of the machine or the connection, so it must never count against the data. */
bool is_not_the_data(int code);

void put_fault(buffer *out, size_t index, fault f);

/* The fields `faults` and `gaps`. False if the request had to be refused instead. */
bool put_faults(buffer *out, const fault *faults, size_t count);
void put_gaps(buffer *out, const uint8_t *gaps, size_t blocks);

/* Each notes the reason, and returns false. */
bool refuse(const char *reason);
bool refuse_about(const char *path, const char *separator, const char *reason);
bool refuse_error(const char *path, int code);

/* Refuses unless all that was read of the request was as the protocol has it. */
bool is_sound(value request);

void put_refusal(buffer *out);

#endif
