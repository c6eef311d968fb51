"""Speaking protocol 31 to a stock rsync. No byte of a file is ever sent to it."""
