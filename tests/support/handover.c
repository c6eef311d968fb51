/* handover SOCKET COMMAND: have forked.py run COMMAND with our folder, environment and
 * standard streams, and end as it does. */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

extern char **environ;

int main(int argc, char **argv)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int server = socket(AF_UNIX, SOCK_STREAM, 0), fds[] = {0, 1, 2, open(".", O_RDONLY)};
    if (argc != 3)
        return 2;
    strncpy(address.sun_path, argv[1], sizeof address.sun_path - 1);

    union {
        struct cmsghdr header;
        char bytes[CMSG_SPACE(sizeof fds)];
    } control = {.header = {
                     .cmsg_len = CMSG_LEN(sizeof fds),
                     .cmsg_level = SOL_SOCKET,
                     .cmsg_type = SCM_RIGHTS,
                 }};
    memcpy(CMSG_DATA(&control.header), fds, sizeof fds);
    struct iovec command = {argv[2], strlen(argv[2]) + 1};
    struct msghdr message = {
        .msg_iov = &command,
        .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = sizeof control.bytes,
    };
    if (connect(server, (struct sockaddr *)&address, sizeof address) < 0 ||
        sendmsg(server, &message, 0) < 0)
        return perror("handover"), 1;
    for (char **variable = environ; *variable; variable++)
        if (write(server, *variable, strlen(*variable) + 1) < 0)
            return perror("handover"), 1;
    shutdown(server, SHUT_WR);
    for (int fd = 0; fd < 3; fd++)
        close(fd);
    struct {
        int pid, status;
    } answer;
    if (recv(server, &answer, sizeof answer, MSG_WAITALL) != sizeof answer)
        return 1;
    if (answer.status < 0)
        raise(-answer.status);
    return answer.status;
}
