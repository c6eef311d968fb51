"""One-time tokens: minting them, spending them, and filling a host under them."""
