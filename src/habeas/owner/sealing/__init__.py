"""Bringing a receipt in line with its source."""
