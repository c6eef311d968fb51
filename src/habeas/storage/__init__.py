"""Listing, reading and writing the bytes at a location."""
