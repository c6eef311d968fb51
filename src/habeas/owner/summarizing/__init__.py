"""From many findings to a few lines, and to what most likely caused them."""
