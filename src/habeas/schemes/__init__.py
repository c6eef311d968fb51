"""The mathematics of receipts and tokens. No I/O."""
