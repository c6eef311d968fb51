"""Getting checked bytes back: into a destination, or onto a host that lost them."""
