"""Options that several commands share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from habeas.errors import UsageError
from habeas.text import parse_size, parse_time

F = TypeVar("F", bound=Callable[..., Any])


def _checked(parse: Callable[[str], float]) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            return parse(str(text))
        except UsageError as error:
            raise click.BadParameter(str(error)) from None

    return convert


SIZE = _checked(parse_size)
TIME = _checked(parse_time)
PATH = click.Path(readable=False)  # only so that shells complete it


def _be_quiet(ctx: click.Context, _: click.Parameter, quiet: bool) -> None:
    if ctx.obj:  # not during shell completion
        ctx.obj.quiet = quiet


def _show_all(ctx: click.Context, _: click.Parameter, everything: bool) -> None:
    if ctx.obj:
        ctx.obj.everything = everything


show_all = click.option(
    "--all", is_flag=True, expose_value=False, callback=_show_all, help="Cut no list short."
)


def _wait(ctx: click.Context, _: click.Parameter, seconds: float | None) -> None:
    if seconds is not None:
        from habeas.owner.api.arguments import waiting_for

        ctx.with_resource(waiting_for(seconds))


wait = click.option(
    "--wait",
    type=TIME,
    metavar="TIME",
    expose_value=False,
    callback=_wait,
    help="Wait this long for another command that is using the file.  [default: 10s]",
)


def common(command: F) -> F:
    """Adds --json and --quiet, and passes the Output first."""
    help = "Print one JSON object a line."
    quiet = click.option(
        "--quiet",
        "-q",
        is_flag=True,
        expose_value=False,
        callback=_be_quiet,
        help="Print nothing unless something is wrong.",
    )
    return click.option("--json", is_flag=True, expose_value=False, help=help)(  # type: ignore[return-value]
        quiet(click.pass_obj(command))
    )


jobs = click.option(
    "--jobs",
    "-j",
    type=click.IntRange(1, 256),
    metavar="N",
    help="Read N places at once; 1 reads in order, for spinning disks.  [default: all cores]",
)
at = click.option(
    "--at",
    multiple=True,
    metavar="LOCATION",
    help="Record where a copy is or will be, for audit to use. May be repeated.",
)
only = click.option(
    "--only",
    multiple=True,
    metavar="PATTERN",
    help="Only the paths that match, as in .gitignore. May be repeated.",
)
block_size = click.option(
    "--block-size",
    type=SIZE,
    metavar="SIZE",
    help="For a new receipt. Smaller blocks place damage more closely and make the receipt "
    "larger.  [default and most: 256K]",
)
check_against = click.option(
    "--check-against",
    type=PATH,
    metavar="MANIFEST|names",
    help="Leave out what differs from MANIFEST: the output of sha256sum, md5sum or hashdeep, or "
    "a BagIt bag. With `names`, a file's name is its SHA-256, as in a restic repository.",
)
repository = click.option(
    "--repository",
    type=click.Choice(["restic", "borg", "kopia", "none"]),
    help="Leave out its locks, and what it is still writing. The receipt remembers it.",
)
prune = click.option("--prune", is_flag=True, help="Forget the files that are gone from SOURCE.")
no_undo = click.option(
    "--no-undo", is_flag=True, help="Keep no undo file. What this destroys is then gone for good."
)
download = click.option(
    "--download",
    is_flag=True,
    expose_value=False,
    help="Changes nothing: where no prover runs, the closing audit always downloads.",
)
expect = click.option(
    "--expect", metavar="FINGERPRINT", help="Refuse a public receipt that has another fingerprint."
)
recovery = click.option(
    "--recovery",
    type=PATH,
    metavar="FILE",
    help="Rebuild from this what no copy has.  [default: the one that protect recorded]",
)
sources = click.option(
    "--from", "sources", multiple=True, metavar="LOCATION", help="Read from here. May be repeated."
)


protect = click.option(
    "--protect", is_flag=True, help="Then bring the recovery data up to date, as `protect` does."
)


def removable(command: F) -> F:
    command = click.option(
        "--no-removable",
        "not_removable",
        multiple=True,
        metavar="LOCATION",
        help="Take that back.",
    )(command)
    return click.option(
        "--removable",
        multiple=True,
        metavar="LOCATION",
        help="Go on without this disk whenever it is away. The receipt remembers it.",
    )(command)


def exclude(command: F) -> F:
    command = click.option(
        "--exclude-from",
        multiple=True,
        type=PATH,
        metavar="FILE",
        help="Read patterns for --exclude from FILE, one a line. May be repeated.",
    )(command)
    return click.option(
        "--exclude",
        multiple=True,
        metavar="PATTERN",
        help="Leave out the paths that match, as in .gitignore. May be repeated.",
    )(command)


def reach(command: F) -> F:
    return hosts(jobs(command))


def hosts(command: F) -> F:
    """How to reach them: ssh, remote_command, prover and timeout."""
    for option in (
        click.option(
            "--timeout",
            type=TIME,
            default="60s",
            show_default=True,
            metavar="TIME",
            help="Give up on a host that makes no progress for this long.",
        ),
        click.option(
            "--prover",
            type=click.Choice(["auto", "installed", "sent"]),
            default="auto",
            help="Over SSH: the host's own Habeas, or a small one that is sent there.  "
            "[default: sent, where none is installed]",
        ),
        click.option(
            "--remote-command",
            metavar="COMMAND",
            help="How the host's shell starts Habeas.  [default: habeas]",
        ),
        click.option(
            "--ssh", metavar="COMMAND", help="Run this in place of ssh.  [default: $HABEAS_SSH]"
        ),
    ):
        command = option(command)
    return command


def plan(command: F) -> F:
    """What seal and put may do with the changes that they find."""
    for option in (
        no_undo,
        click.option(
            "--dry-run", "-n", is_flag=True, help="Name every change, and change nothing."
        ),
        click.option(
            "--max-change",
            metavar="PERCENT",
            help="Stop if more than this share of the receipt's files or bytes would be replaced "
            "or dropped.  [default: on a terminal, ask above 50%]",
        ),
        click.option("--accept-changes", is_flag=True, help="As --accept, for all files."),
        click.option(
            "--accept",
            multiple=True,
            metavar="PATTERN",
            help="Seal anew the files that match, although they are suspect or changed at a remote "
            "SOURCE. May be repeated.",
        ),
        prune,
    ):
        command = option(command)
    return command
