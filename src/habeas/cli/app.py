"""The `habeas` command, and the one place where errors become a line and an exit status."""

import gc
import warnings
from importlib import import_module
from typing import Any

import click

from habeas import __version__, exits
from habeas.cli.output import Output
from habeas.errors import HabeasError, NotEscrowed, Notice, lacks_room, no_temporary_room
from habeas.text import printable

SECTIONS = {
    "Make copies, and prove them": ("seal", "put", "tap", "audit", "protect", "archive", "escrow"),
    "See how things stand": ("status", "ls", "diff", "explain"),
    "Get data back": ("get", "repair", "undo", "salvage", "extract"),
    "Tidy up": ("forget",),
    "For other auditors, and hosts without a prover": ("publish", "mint", "delegate", "fill"),
    "On a host, and the paper": ("serve", "prover", "experiment"),
}
COMMANDS = tuple(name for names in SECTIONS.values() for name in names)


class _Commands(click.Group):
    """Imports a command only when it is used."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for title, names in SECTIONS.items():
            commands = filter(None, (self.get_command(ctx, name) for name in names))
            with formatter.section(title):
                formatter.write_dl(
                    [(f"{c.name:<{width}}", c.get_short_help_str(200)) for c in commands]
                )

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"habeas.cli.{cmd_name}").command
        import_module("habeas.field._native").keep_heap()
        gc.freeze()
        gc.set_threshold(20_000)  # a batch of files makes many small objects, and no cycles
        gc.enable()
        return command


def _version(ctx: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked and not ctx.resilient_parsing:
        from habeas.field import kernels

        click.echo(f"habeas {__version__} (kernel: {kernels.ready()})")
        ctx.exit()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_version,
    help="Show the version and the kernel in use.",
)
def habeas() -> None:
    """Make a remote host prove that it still holds every byte of your files.

    \b
      habeas put ~/photos photos.receipt nas:backup/photos --keep 30d
      habeas audit photos.receipt      # whenever you like
      habeas put photos.receipt        # after the photos have changed

    \b
    Exit status:
      0  done; for an audit, proven      3  the data is not as sealed
      1  a fault on this side            4  could not check
      2  wrong usage                   130  interrupted
    """


def _show_notices(output: Output) -> None:
    others = warnings.showwarning

    def show(message: Warning | str, *rest: Any, **more: Any) -> None:
        if isinstance(message, NotEscrowed):
            output.alert(str(message))
        elif isinstance(message, Notice):
            output.note(str(message))
        else:
            others(message, *rest, **more)

    warnings.showwarning = show
    warnings.simplefilter("default", Notice)


def run(arguments: list[str]) -> int:
    options = arguments[: arguments.index("--")] if "--" in arguments else arguments
    as_json = "--json" in options  # known before parsing, so that a usage error is JSON too
    output = Output(as_json=as_json, quiet=False, is_audit=arguments[:1] == ["audit"])
    _show_notices(output)
    try:
        status: int | None = habeas.main(arguments, "habeas", standalone_mode=False, obj=output)
        output.close()
        if status:
            output.release()
        return status or (exits.OWNER_FAULT if output.lost else exits.DONE)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return exits.USAGE
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "habeas"
        message = " ".join(error.format_message().split("\n")).rstrip(".")
        return output.fail(f"{printable(message)}; see `{command} --help`", exits.USAGE)
    except HabeasError as error:
        return output.fail(str(error), exits.of_error(error))
    except (click.Abort, KeyboardInterrupt):
        return output.fail("interrupted; run the command again to finish", exits.INTERRUPTED)
    except SystemExit as error:  # click's, for a closed pipe or shell completion
        return error.code if isinstance(error.code, int) else exits.OWNER_FAULT
    except MemoryError:
        return output.fail("out of memory; try again with fewer --jobs", exits.OWNER_FAULT)
    except OSError as error:
        from habeas.storage.failures import trouble

        return output.fail(f"{trouble(error)}; mend that and try again", exits.OWNER_FAULT)
    except Exception as error:
        if not lacks_room(error):
            raise
        return output.fail(str(no_temporary_room(error)), exits.OWNER_FAULT)
