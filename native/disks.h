/* What may be believed of the file system that holds a descriptor. In doubt, nothing. */
#ifndef HABEAS_DISKS_H
#define HABEAS_DISKS_H

#include <stdbool.h>

/* What it calls a hole is one. ZFS and APFS have both reported data as holes. */
bool knows_its_holes(int fd);

/* syncfs reaches the disk and reports errors. It reaches no FUSE daemon, and was silent about
 * errors before Linux 5.8. */
bool syncs_at_once(int fd);

/* It shows how many names a file has. sshfs, as FUSE allows, says one whatever the truth, and so
 * may SMB, 9P and the shared folders of virtual machines. */
bool counts_links(int fd);

#endif
