"""What the hosts of a spread keep beside their pieces."""
