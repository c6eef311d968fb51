"""Getting checked blocks from whichever copy has them."""
