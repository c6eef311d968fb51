"""habeas prover"""

import click

from habeas import prover
from habeas.cli import options
from habeas.cli.output import Output
from habeas.text import show, show_size


@click.command("prover", short_help="Write out the small prover that hosts are sent.")
@click.argument("platform")
@click.argument("file", type=options.PATH)
@options.common
def command(output: Output, platform: str, file: str) -> None:
    """Write the prover for PLATFORM to the new file FILE. It needs nothing else on a host.

    PLATFORM is linux-x86_64, linux-aarch64 or linux-armv7; if they were built, also
    freebsd-x86_64, macos-x86_64 or macos-aarch64.

    Habeas sends it by itself. Copy it by hand for a forced command in authorized_keys:

    \b
      restrict,command="/opt/habeas-prover serve --stdio --root /srv/backup"
    """
    result = prover(platform, file)
    output.say(f"Wrote {show(file)}, {show_size(result.size)}. SHA-256: {result.sha256}")
    output.emit("summary", bytes_written=result.size, sha256=result.sha256)
