"""Sealing what another program writes to a host, on its way there."""
