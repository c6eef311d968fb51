#include "disks.h"

#ifdef __linux__
#include <stdint.h>
#include <stdio.h>
#include <sys/statfs.h>
#include <sys/utsname.h>

enum { EXT = 0xef53, XFS = 0x58465342, TMPFS = 0x01021994 };
#define BTRFS 0x9123683eu

static uint32_t type_of_disk(int fd)
{
    struct statfs st;
    return fstatfs(fd, &st) < 0 ? 0 : (uint32_t)st.f_type;
}

static bool is_plain(uint32_t type)
{
    return type == EXT || type == XFS || type == BTRFS || type == TMPFS;
}

bool knows_its_holes(int fd) { return is_plain(type_of_disk(fd)); }

bool syncs_at_once(int fd)
{
    struct utsname system;
    int major, minor;
    return is_plain(type_of_disk(fd)) && uname(&system) == 0 &&
           sscanf(system.release, "%d.%d", &major, &minor) == 2 &&
           (major > 5 || (major == 5 && minor >= 8));
}

bool counts_links(int fd)
{
    uint32_t type = type_of_disk(fd);
    switch (type) {
    case 0x2fc12fc1: /* ZFS */
    case 0xf2f52010: /* F2FS */
    case 0xca451a4e: /* bcachefs */
    case 0x7366746e: /* NTFS, by the kernel's own driver */
    case 0x794c7630: /* overlayfs */
    case 0x6969:     /* NFS */
    case 0x00c36400: /* CephFS */
    case 0x0bd00bd0: /* Lustre */
    case 0x47504653: /* GPFS */
    case 0x4d44:     /* FAT, which has no hard links */
    case 0x2011bab0: /* nor has exFAT */
        return true;
    }
    return is_plain(type);
}

#else
#include <string.h>
#if defined __APPLE__ || defined __FreeBSD__
#include <sys/param.h>

#include <sys/mount.h>

bool counts_links(int fd)
{
    static const char *const honest[] = {"apfs",  "hfs",   "ufs",     "zfs",  "nfs",
                                         "tmpfs", "msdos", "msdosfs", "exfat"};
    struct statfs st;
    if (fstatfs(fd, &st) == 0)
        for (size_t i = 0; i < sizeof honest / sizeof *honest; i++)
            if (strcmp(st.f_fstypename, honest[i]) == 0)
                return true;
    return false;
}
#else
bool counts_links(int fd) { return (void)fd, false; }
#endif

bool knows_its_holes(int fd) { return (void)fd, false; }
bool syncs_at_once(int fd) { return (void)fd, false; }

#endif
