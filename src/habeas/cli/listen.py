"""habeas serve --listen"""

import re
import socket
import ssl

from habeas.cli.output import Output
from habeas.errors import HabeasError, UsageError
from habeas.host.policy import Policy
from habeas.storage.extras import needing
from habeas.text import show
from habeas.transport.bearer import read_token
from habeas.transport.settings import MIN_RATE
from habeas.transport.urls import is_loopback

MAX_CLIENTS = 16
PUBLIC_CLIENTS, PUBLIC_RATE = 4, 100 * 1024**2
_ADDRESS = re.compile(r"(?:(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]*)):)?([0-9]{1,5})", re.ASCII)


def listen(
    output: Output,
    policy: Policy,
    address: str,
    root: str,
    *,
    tls_cert: str | None,
    tls_key: str | None,
    behind_proxy: bool,
    token_file: str | None,
    public: bool,
    read_rate: int | None,
    max_clients: int | None,
) -> None:
    if read_rate is not None and (not public or read_rate < MIN_RATE):
        raise UsageError("--read-rate goes with --public, and is 64K or more")
    if public:
        policy = policy._replace(public_rate=read_rate or PUBLIC_RATE, jobs=policy.jobs or 1)
    match = _ADDRESS.fullmatch(address)
    if not match or int(match[3]) > 65535:
        raise UsageError("--listen takes PORT or HOST:PORT, such as 8443 or [::1]:8443")
    host = match[1] or match[2] or "127.0.0.1"
    if not (tls_cert or behind_proxy or is_loopback(host)):
        exposed = "audits" if public else "the token"
        raise UsageError(
            f"{exposed} would cross the network to {host} in the clear; add --tls-cert and "
            "--tls-key, or --behind-proxy if a proxy in front does TLS"
        )
    _check_certificate(tls_cert, tls_key)
    token = None if public else read_token(token_file)
    with needing("https", "--listen"):
        import uvicorn

        from habeas.host.web import Server
    config = uvicorn.Config(
        Server(policy, token, max_clients or (PUBLIC_CLIENTS if public else MAX_CLIENTS)).app,
        ssl_certfile=tls_cert,
        ssl_keyfile=tls_key,
        log_level="error",
        access_log=False,
        server_header=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=2,
    )
    config.load()
    with _bound(host, int(match[3])) as listener:
        name = f"[{host}]" if ":" in host else host
        url = f"{'https' if tls_cert else 'http'}://{name}:{listener.getsockname()[1]}"
        how = ", for anyone to audit" if public else "" if policy.allow_write else ", read-only"
        output.say(f"Serving {show(root)} at {url}{how}.")
        output.emit("listening", url=url)
        uvicorn.Server(config).run([listener])


def _check_certificate(certificate: str | None, key: str | None) -> None:
    if key and not certificate:
        raise UsageError("--tls-key needs --tls-cert; give both")
    try:
        if certificate:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise UsageError(
            f"cannot load the certificate and its key ({error.strerror}); "
            "give --tls-cert and --tls-key as PEM files without a passphrase"
        ) from None


def _bound(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        raise HabeasError(
            f"cannot listen on {host}, port {port} ({error.strerror}); choose another address"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener
