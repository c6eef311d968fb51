/* The yardstick: two threads pread one half of a file each, and do nothing with it. */
#define _FILE_OFFSET_BITS 64
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#define BLOCK (256 * 1024)

static int fd;
static off_t half;

static void *read_half(void *which)
{
    char *buffer = aligned_alloc(4096, BLOCK);
    for (off_t at = 0; at < half; at += BLOCK)
        if (pread(fd, buffer, BLOCK, (which ? half : 0) + at) <= 0)
            exit(1);
    return NULL;
}

int main(int argc, char **argv)
{
    pthread_t second;
    if (argc != 2 || (fd = open(argv[1], O_RDONLY)) < 0)
        return 1;
    half = lseek(fd, 0, SEEK_END) / 2;
    pthread_create(&second, NULL, read_half, &second);
    read_half(NULL);
    return pthread_join(second, NULL);
}
