"""Leaving the receipt, encrypted, with the hosts; proving it there; and fetching it back."""
