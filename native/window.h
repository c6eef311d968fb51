/* Working on cached data where it lies, which saves the copy that pread makes.
 *
 * Only for data that is in memory already, and only while it measures faster. A mapping can
 * still fault, if the file is cut short or a page must come from a failing disk. That is caught,
 * and the caller starts again with pread, which gives a proper error. */
#ifndef HABEAS_WINDOW_H
#define HABEAS_WINDOW_H

#include <stdbool.h>
#include <stdint.h>

#define WINDOW (8 * 1024 * 1024)

typedef enum { WINDOW_DECLINED, WINDOW_DONE, WINDOW_FAULTED } window_outcome;

/* Call `use` on the WINDOW bytes at `offset`. It must take no lock and allocate nothing, as it
 * may be abandoned at any instruction. */
window_outcome window_use(int fd, uint64_t offset, void (*use)(void *, const uint8_t *),
                          void *context);

/* Call after reading a declined window by other means, so that the two ways can be compared. */
void window_was_copied(void);

#endif
