"""Recovery data: making it, mending from it, and saying what it can do."""
