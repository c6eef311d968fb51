"""The SSH hosts that run the sent prover. Audits may note one, as it is not in the head."""

import msgspec

from habeas.receipts.vault import Vault

_BLOB = 5


def read(vault: Vault) -> set[str]:
    body = vault.find(_BLOB)
    return set() if body is None else vault.decode(body, set[str])


def update(vault: Vault, hosts: dict[str, bool]) -> None:
    """The caller commits."""

    def wanted() -> set[str]:
        return read(vault).difference(hosts) | {host for host, sent in hosts.items() if sent}

    if wanted() != read(vault):
        vault.begin()  # and read again, as another audit may have changed them
        vault.put(_BLOB, msgspec.msgpack.encode(sorted(wanted())))
