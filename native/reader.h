/* The open-read-close loop: hands the blocks of many files, in order, to a sink. */
#ifndef HABEAS_READER_H
#define HABEAS_READER_H

#include "field.h"

/* Why a file was not read whole, where errno has no word for it. */
enum { NOT_A_FILE = -1, RESIZED = -2, CHANGED = -3 };

typedef struct {
    const char *path;
    uint64_t size;           /* the file must have this size */
    uint64_t offset, length; /* the part to read */
    uint64_t stamp;          /* unless 0, the file must have this stamp after the read */
    int error;               /* result: 0, an errno or one of the above */
    uint64_t found;          /* result: the size found, for RESIZED */
} extent;

typedef struct sink sink;
struct sink {
    uint8_t *slot; /* where the next block is read to */
    /* Called for every block. A hole or a gap is NULL, and counts as `length` zeros. */
    void (*take)(sink *self, const uint8_t *block, size_t length);
    /* If set, the sink may hold on to blocks until this is called. */
    void (*drain)(sink *self);
    /* Called before the first block, and again if the reading has to start over. */
    void (*reset)(sink *self);
    bool wants_copy; /* every block must be read to the slot */
};

/* Shared with Python, which watches the counts and may set `stop` while threads read. */
typedef struct {
    uint64_t bytes, files, stop;
    uint64_t unread; /* of `bytes`: holes and gaps */
    uint64_t direct; /* set to read past the page cache */
} meter;

typedef struct {
    int root;
    size_t block_size;
    extent *extents;
    size_t count;
    uint8_t *gaps; /* result: one byte a block, 1 where it could not be read */
    meter *meter;
    bool is_device; /* `root` is a block device, and every extent is a part of it */
} reading;

static inline uint64_t blocks_in(uint64_t length, size_t block_size)
{
    return (length + block_size - 1) / block_size;
}

/* False if the meter said stop; the results are then worthless. */
bool read_extents(const reading *job, sink *out);

/* Room for MAX_ROWS blocks, page-aligned and kept for the thread's life. NULL without memory. */
uint8_t *scratch(void);

#endif
