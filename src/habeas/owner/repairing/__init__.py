"""Mending hosts."""
