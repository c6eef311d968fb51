"""Taking back what an undo file holds."""
