"""Saying that files live on the hosts now, and deleting them here."""
