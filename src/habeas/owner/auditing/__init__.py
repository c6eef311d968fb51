"""Checking locations against a receipt, and remembering what was found."""
