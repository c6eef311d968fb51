"""habeas serve"""

import os
from typing import Any

import click

from habeas.cli import options
from habeas.cli.output import Output
from habeas.errors import HabeasError, UsageError
from habeas.host.policy import Policy
from habeas.host.session import Session
from habeas.host.stream import serve
from habeas.text import printable, show
from habeas.wire.framing import Malformed


@click.command("serve", short_help="Answer challenges on a host, over SSH or HTTPS.")
@click.option("--stdio", is_flag=True, help="Speak the protocol on standard input and output.")
@click.option("--listen", metavar="[HOST:]PORT", help="Speak it over HTTP.  [host: 127.0.0.1]")
@click.option(
    "--root",
    type=options.PATH,
    metavar="DIR|URL",
    help="Serve nothing outside this folder or store.  [with --listen: the working folder]",
)
@click.option("--allow-write", is_flag=True, help="Accept put and repair.")
@click.option("--no-read", is_flag=True, help="Answer challenges, but send no file's bytes.")
@click.option("--cluster", metavar="ADDRESS", help="Have this Dask scheduler's workers prove.")
@click.option("--tls-cert", type=options.PATH, metavar="FILE", help="The certificate chain (PEM).")
@click.option("--tls-key", type=options.PATH, metavar="FILE", help="Its private key (PEM).")
@click.option("--behind-proxy", is_flag=True, help="Listen beyond loopback without TLS.")
@click.option(
    "--token-file",
    type=options.PATH,
    metavar="FILE",
    help="The token that clients must show.  [default: $HABEAS_TOKEN]",
)
@click.option(
    "--public",
    is_flag=True,
    help="Let anyone audit, with no token. They can then learn every name and byte under --root.",
)
@click.option(
    "--read-rate",
    type=options.SIZE,
    metavar="SIZE",
    help="With --public: read at most this much a second for each client.  [default: 100M]",
)
@click.option(
    "--max-clients",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Tell further clients that the server is busy.  [default: 16; with --public, 4]",
)
@options.jobs
@options.common
def command(
    output: Output,
    stdio: bool,
    listen: str | None,
    root: str | None,
    allow_write: bool,
    no_read: bool,
    cluster: str | None,
    jobs: int | None,
    **web: Any,
) -> None:
    """Answer an owner's challenges. Nothing is written without --allow-write.

    To give a key nothing but audits of one folder, start its line in authorized_keys with:

    \b
      restrict,command="habeas serve --stdio --root /srv/backup"

    With --listen, owners need a token and no account, and audit https://HOST:PORT/PATH.
    """
    if listen is None:
        output.as_json = False  # standard output belongs to the protocol
    if stdio == (listen is not None):
        raise click.UsageError("Give one of '--stdio' and '--listen'", click.get_current_context())
    if listen is not None:
        from habeas.cli.listen import listen as run

        if web["public"] and (root is None or allow_write or web["token_file"] or cluster):
            raise UsageError(
                "--public needs --root, and takes no --allow-write, --token-file or --cluster"
            )
        root = os.getcwd() if root is None else root
        policy = _rooted(Policy(None, jobs, allow_write, not no_read), root, cluster)
        if policy.opener:  # better to fail now than at the first audit
            policy.open(b"", b"", False).close()
        return run(output, policy, listen, root, **web)
    if given := [name for name, value in web.items() if value]:
        raise UsageError(f"--{given[0].replace('_', '-')} is for --listen; leave it out")
    policy = _rooted(Policy(None, jobs, allow_write, not no_read, at_home=True), root, cluster)
    if os.isatty(0):
        raise UsageError("serve talks to `habeas audit`, not to a terminal; run that instead")
    try:
        serve(Session(policy), 0, 1)
    except Malformed as error:
        raise HabeasError(
            f"the input is not the Habeas protocol ({printable(str(error))}); "
            "connect with `habeas audit`"
        ) from None


def _rooted(policy: Policy, root: str | None, cluster: str | None) -> Policy:
    url = None
    if root is not None and "://" in root:
        from habeas.transport.download import url_of
        from habeas.transport.parsing import parse

        if (location := parse(root)).has_prover:
            raise UsageError("--root takes a folder, or a store's URL such as s3://bucket")
        url = url_of(location)
    elif root is not None:
        if not os.path.isdir(root):
            raise UsageError(f"--root {show(root)} is not a folder; check the path")
        policy = policy._replace(root=os.fsencode(root))
    if url is None and cluster is None:
        return policy
    from habeas.host.backing import backed

    return backed(policy, url, cluster)
