"""Rebuilding data from a host's answers to challenges alone."""
