"""Restoring files into a destination."""
