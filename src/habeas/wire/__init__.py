"""The messages between owner and host, as docs/protocol.md defines them. No I/O."""
