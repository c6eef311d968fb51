"""Getting a spread's files back from its hosts alone, with no receipt to check them against."""
