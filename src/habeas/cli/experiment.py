"""habeas experiment"""

from dataclasses import asdict

import click

from habeas.cli import options
from habeas.cli.output import Output
from habeas.text import count, show
from habeas.theory import experiment, plot


@click.command("experiment", short_help="Run the paper's protocols against hosts that keep less.")
@click.option(
    "--plot",
    "picture",
    type=options.PATH,
    metavar="FILE",
    help="Also draw the results, as .png, .svg or .pdf.",
)
@options.common
def command(output: Output, picture: str | None) -> None:
    """Print pass rate against bits kept, for each code and scheme, beside the theorem's bound.

    The hosts are simulated: they keep all of a small file, a compressed copy, a part, or a
    table of answers. Each is audited at every point of the code. Needs the extra `theory`.
    """
    if picture is not None:
        plot.check(picture)
    results = []
    for series in experiment.run():
        results.append(series)
        output.emit("series", **asdict(series))
        _say(output, series)
    trials = sum(len(series.trials) for series in results)
    audits = sum(len(series.trials) * series.n for series in results)
    beaten = sum(
        trial.pass_rate >= series.threshold and trial.bits < series.bound_bits
        for series in results
        for trial in series.trials
    )
    output.say(
        f"{count(audits, 'audit')} of {count(trials, 'host')}, each given a file of "
        f"{8 * experiment.FILE_BYTES:,} bits, {experiment.ENTROPY_BITS} of them random. "
        f"Hosts that beat the bound: {beaten}."
    )
    if picture is not None:
        plot.draw(results, picture)
        output.say(f"Drew {show(picture)}.")
    output.emit("summary", trials=trials, audits=audits, bound_beaten=beaten, plot=picture)


def _say(output: Output, series: experiment.Series) -> None:
    output.say(
        f"{series.code}, {series.scheme}, {count(series.hosts, 'host')}: "
        f"k = {series.k}, n = {series.n}, q = {series.q}\n"
        f"  Passing {series.threshold:.1%} takes {series.bound_bits:.0f} bits, less c_0. "
        f"Guessing passes {series.floor:.2%}.\n"
        f"  {'keeps':<10} {'bits':>7} {'passes':>8}"
    )
    for trial in series.trials:
        output.say(f"  {trial.keeps:<10} {trial.bits:>7,} {trial.pass_rate:>8.2%}")
    output.say("")
