"""Sending a source to its hosts while it is sealed."""
