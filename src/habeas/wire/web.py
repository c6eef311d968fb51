"""What both ends of the protocol over HTTPS agree on, as docs/protocol.md defines it."""

HEALTH = "/health"
SESSIONS = "/v1/sessions"
MEDIA_TYPE = "application/octet-stream"
IDLE_SECONDS = 30.0  # a session that is quiet for longer may lose its place to a new one
