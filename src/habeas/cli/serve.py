"""habeas serve"""

import os

import click

from habeas.cli import options
from habeas.cli.output import Output
from habeas.errors import HabeasError, UsageError
from habeas.host.policy import Policy
from habeas.host.session import Session
from habeas.host.stream import serve
from habeas.text import printable, show
from habeas.wire.framing import Malformed


@click.command("serve", short_help="Answer challenges on a host. Audits start it over SSH.")
@click.option("--stdio", is_flag=True, help="Speak the protocol on standard input and output.")
@click.option("--root", type=options.PATH, metavar="DIR", help="Serve nothing outside DIR.")
@click.option("--allow-write", is_flag=True, help="Accept put and repair.")
@click.option("--no-read", is_flag=True, help="Answer challenges, but send no file's bytes.")
@options.jobs
@options.common
def command(
    output: Output,
    stdio: bool,
    root: str | None,
    allow_write: bool,
    no_read: bool,
    jobs: int | None,
) -> None:
    """Answer an owner's challenges. Nothing is written without --allow-write.

    To give a key nothing but audits of one folder, start its line in authorized_keys with:

    \b
      restrict,command="habeas serve --stdio --root /srv/backup"
    """
    output.as_json = False  # standard output belongs to the protocol
    if not stdio:
        raise click.UsageError("Missing option '--stdio'", click.get_current_context())
    if root is not None and not os.path.isdir(root):
        raise UsageError(f"--root {show(root)} is not a folder; check the path")
    if os.isatty(0):
        raise UsageError("serve talks to `habeas audit`, not to a terminal; run that instead")
    try:
        serve(
            Session(
                Policy(None if root is None else os.fsencode(root), jobs, allow_write, not no_read)
            ),
            0,
            1,
        )
    except Malformed as error:
        raise HabeasError(
            f"the input is not the Habeas protocol ({printable(str(error))}); "
            "connect with `habeas audit`"
        ) from None
