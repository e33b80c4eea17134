"""The command line. Each command loads what it needs, so that `--help` is quick."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from geoplan import __version__
from geoplan.errors import InfeasibleError, InputError, TimeLimitError

if TYPE_CHECKING:
    from geoplan.study.schema import Study

EXIT_CODES = {InputError: 2, InfeasibleError: 3, TimeLimitError: 4}

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's TOML file.")]
ResultsFolder = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Results folder. Default: results beside the study."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set a dotted key of the study. Repeatable."),
]


class Route(StrEnum):
    SHORTEST = "shortest"
    FASTEST = "fastest"


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"geoplan {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Plan biomass energy supply chains: what to build, where, fed from where, at what cost."""


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(help="The example to copy.")] = None,
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Where to put it. Default: NAME.")
    ] = None,
) -> None:
    """List the bundled studies, or copy one into a folder."""
    from geoplan.study.examples import copy_example, describe, examples

    if name is None:
        for known, source in examples().items():
            kind, description = describe(source)
            typer.echo(f"{known:<16}{kind:<9}{description}")
        return
    folder = folder or Path(name)
    copy_example(name, folder)
    typer.echo(f"Copied {name} to {folder}. Next: geoplan run {folder / 'study.toml'}")


@app.command()
def check(study: StudyPath, settings: Settings = None) -> None:
    """Read and validate a study and its layers, and solve nothing."""
    from geoplan.api import read
    from geoplan.output.terminal import live_monitor

    loaded = _load(study, settings)
    with live_monitor() as monitor:
        read(loaded, monitor)
    for note in monitor.notes:
        typer.echo(note)
    typer.echo(f"{loaded.name}: this {loaded.kind} study is valid.")


@app.command()
def run(
    study: StudyPath,
    out: ResultsFolder = None,
    settings: Settings = None,
) -> None:
    """Solve a study and write its results."""
    from geoplan.api import solve, study_file
    from geoplan.output.results import check_writable, write_results
    from geoplan.output.terminal import live_monitor, print_summary

    loaded = _load(study, settings)
    out = out or study_file(study).parent / "results"
    check_writable(out)
    with live_monitor() as monitor:
        result = solve(loaded, monitor)
        with monitor.stage("writing"):
            write_results(result, out)
    print_summary(result)
    typer.echo(f"Results are in {out}: open report.html, or plan.gpkg in QGIS.")


@app.command()
def sweep(
    study: StudyPath,
    vary: Annotated[
        list[str], typer.Option(metavar="KEY=V1,V2,...", help="A key and its values. Repeatable.")
    ],
    out: ResultsFolder = None,
    settings: Settings = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
) -> None:
    """Run a study for every combination of some values, and compare the runs."""
    from geoplan.output.terminal import live_monitor, print_table
    from geoplan.sweep import sweep as run_sweep

    with live_monitor() as monitor:
        swept = run_sweep(
            study,
            vary,
            settings=_parse(settings),
            out=out,
            workers=workers,
            scheduler=scheduler,
            monitor=monitor,
        )
    print_table(swept.brief)
    typer.echo(f"Results are in {swept.folder}: open sweep.html, or sweep.csv.")
    raise typer.Exit(swept.exit_code)


@app.command()
def matrix(
    origins: Annotated[Path, typer.Argument(help="Layer of origins.")],
    destinations: Annotated[Path, typer.Argument(help="Layer of destinations.")],
    roads: Annotated[str, typer.Option(metavar="FILE", help="The roads, or osm to download them.")],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="The table to write.")],
    origin_id: Annotated[str | None, typer.Option(metavar="COL", help="Origins' names.")] = None,
    destination_id: Annotated[
        str | None, typer.Option(metavar="COL", help="Destinations' names.")
    ] = None,
    route: Annotated[Route, typer.Option(help="Which path to take.")] = Route.SHORTEST,
    tortuosity: Annotated[
        float | None, typer.Option(metavar="X", help="Multiplies straight legs. Default: 1.414.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Set a key under transport, origins or destinations. Repeatable.",
        ),
    ] = None,
) -> None:
    """Write the kilometres and hours by road between two layers."""
    from geoplan.output.distance_table import write_distance_table
    from geoplan.output.terminal import live_monitor
    from geoplan.study.file import with_overrides

    keys = {
        "origins": {"path": origins, "id": origin_id},
        "destinations": {"path": destinations, "id": destination_id},
        "transport": {"roads": roads, "route": route.value, "tortuosity": tortuosity},
    }
    with live_monitor() as monitor:
        pairs, routed = write_distance_table(with_overrides(keys, _parse(settings)), out, monitor)
    typer.echo(f"Wrote {pairs:,} pairs to {out}; {routed:,} have a route.")


def _parse(settings: list[str] | None) -> dict[str, object]:
    from geoplan.study.file import parse_setting, parse_value

    return {key: parse_value(value) for key, value in map(parse_setting, settings or [])}


def _load(study: Path, settings: list[str] | None) -> "Study":
    from geoplan.api import load

    return load(study, _parse(settings))


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        # A Greek name must not end a run on a console that cannot show it.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="geoplan")
    except (InputError, InfeasibleError, TimeLimitError) as error:
        lines = error.problems if isinstance(error, InputError) else [error]
        for line in lines:
            typer.echo(f"Error: {line}", err=True)
        sys.exit(next(code for kind, code in EXIT_CODES.items() if isinstance(error, kind)))
