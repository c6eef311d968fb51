"""Changing part of a sealed file on its hosts."""
