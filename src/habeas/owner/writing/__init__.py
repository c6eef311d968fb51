"""All that changes files at a location."""
