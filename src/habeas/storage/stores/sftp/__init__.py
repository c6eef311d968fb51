"""A server that offers SFTP and no shell. It has links, folders and renames, as a disk does.

The system's ssh carries the protocol, so the user's config, agent, passwords and host keys work as
they do everywhere else. The libraries for SFTP bring an SSH of their own, which reads those
differently.
"""
