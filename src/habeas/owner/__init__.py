"""What the owner does. Typed results, and no printing."""
