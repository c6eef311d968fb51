#include "disks.h"

#ifdef __linux__
#include <stdint.h>
#include <stdio.h>
#include <sys/statfs.h>
#include <sys/utsname.h>

enum { EXT = 0xef53, XFS = 0x58465342, TMPFS = 0x01021994 };
#define BTRFS 0x9123683eu

static bool is_plain_disk(int fd)
{
    struct statfs st;
    if (fstatfs(fd, &st) < 0)
        return false;
    uint32_t type = (uint32_t)st.f_type;
    return type == EXT || type == XFS || type == BTRFS || type == TMPFS;
}

bool knows_its_holes(int fd) { return is_plain_disk(fd); }

bool syncs_at_once(int fd)
{
    struct utsname system;
    int major, minor;
    return is_plain_disk(fd) && uname(&system) == 0 &&
           sscanf(system.release, "%d.%d", &major, &minor) == 2 &&
           (major > 5 || (major == 5 && minor >= 8));
}

#else

bool knows_its_holes(int fd) { return (void)fd, false; }
bool syncs_at_once(int fd) { return (void)fd, false; }

#endif
