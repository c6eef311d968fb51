"""Checksum manifests and exclude files, from bytes to values. No I/O."""
