/* Reading past the page cache: the disk is what answers, and the cache keeps what it had. */
#ifndef HABEAS_DIRECT_H
#define HABEAS_DIRECT_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* Direct reads must be aligned and get no read-ahead, so they go through a buffer. */
typedef struct {
    uint8_t *buffer;
    uint64_t start, length; /* what it holds of the current file */
    bool bypassing;         /* if not, the file system refused, and cached pages are dropped */
} direct;

void direct_begin(direct *d, int fd);
void direct_free(direct *d);

/* Like pread. Reads ahead as far as `end`. */
ssize_t direct_read(direct *d, int fd, uint8_t *to, size_t length, uint64_t offset, uint64_t end);

#endif
