"""What the user can do with kept files: list them, prove them and drop them."""
