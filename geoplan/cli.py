"""The command line. Each command loads what it needs, so that `--help` is quick."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from geoplan import __version__
from geoplan.core.mishaps import explain
from geoplan.errors import InfeasibleError, InputError, TimeLimitError
from geoplan.output.streams import tolerant_streams

if TYPE_CHECKING:
    from geoplan.core.monitor import Monitor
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
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. Default: one for each core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
]
ScenarioName = Annotated[
    str | None, typer.Option(metavar="NAME", help="Apply one of the study's scenarios.")
]


class Route(StrEnum):
    SHORTEST = "shortest"
    FASTEST = "fastest"


class Progress(StrEnum):
    TEXT = "text"
    JSON = "json"


ProgressFormat = Annotated[
    Progress, typer.Option(help="Progress, warnings and errors for a person, or for a program.")
]
StopFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Stop, as at Ctrl-C, once this file exists.")
]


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
def check(
    study: StudyPath,
    settings: Settings = None,
    scenario: ScenarioName = None,
    progress: ProgressFormat = Progress.TEXT,
    stop_file: StopFile = None,
) -> None:
    """Read and validate a study, its layers and its scenarios, and solve nothing."""
    with _monitored(progress, stop_file) as monitor:
        from geoplan.api import read_all

        loaded = _load(study, settings, scenario)
        read_all(loaded, monitor)
    for note in monitor.notes:
        typer.echo(note)
    typer.echo(f"{loaded.name}: this {loaded.kind} study is valid.")


@app.command()
def run(
    study: StudyPath,
    out: ResultsFolder = None,
    settings: Settings = None,
    scenario: ScenarioName = None,
    progress: ProgressFormat = Progress.TEXT,
    stop_file: StopFile = None,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the solver's log to this file.")
    ] = None,
) -> None:
    """Solve a study and write its results."""
    with _monitored(progress, stop_file) as monitor:
        from geoplan.api import solve, study_file
        from geoplan.output.results import check_writable, write_results
        from geoplan.output.solver_log import logging_to
        from geoplan.output.terminal import print_summary

        loaded = _load(study, settings, scenario)
        out = out or study_file(study).parent / "results"
        check_writable(out)
        str(out.resolve().parent).encode()  # GDAL takes only UTF-8: fail now, not after the solve
        with logging_to(log, loaded, monitor):
            result = solve(loaded, monitor)
        with monitor.stage("writing"):
            for remark in write_results(result, out):
                monitor.warn(remark)
    print_summary(result)
    for_qgis = _project_name(out) or "plan.gpkg"
    typer.echo(f"Results are in {out}: open report.html, or {for_qgis} in QGIS.")


@app.command()
def export(
    study: StudyPath,
    file: Annotated[Path, typer.Argument(help="The file to write, ending in .lp or .mps.")],
    settings: Settings = None,
    scenario: ScenarioName = None,
    progress: ProgressFormat = Progress.TEXT,
    stop_file: StopFile = None,
) -> None:
    """Write a study's model as an LP or MPS file, for any solver."""
    with _monitored(progress, stop_file) as monitor:
        from geoplan.api import pyomo_model
        from geoplan.output.export import check_format, export_model

        check_format(file)
        sentence = export_model(pyomo_model(_load(study, settings, scenario), monitor), file)
    typer.echo(sentence)


@app.command()
def sweep(
    study: StudyPath,
    vary: Annotated[
        list[str], typer.Option(metavar="KEY=V1,V2,...", help="A key and its values. Repeatable.")
    ],
    out: ResultsFolder = None,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    progress: ProgressFormat = Progress.TEXT,
    stop_file: StopFile = None,
) -> None:
    """Run a study for every combination of some values, and compare the runs."""
    with _monitored(progress, stop_file) as monitor:
        from geoplan.output.terminal import print_table
        from geoplan.sweeps import sweep as run_sweep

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
def compare(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="STUDY | DIR DIR...", help="A study with scenarios, or some results folders."
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Where to write. Default: results beside the study, or comparison for folders.",
        ),
    ] = None,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    progress: ProgressFormat = Progress.TEXT,
    stop_file: StopFile = None,
) -> None:
    """Plan a study and each of its scenarios, and compare them. Or compare stored results."""
    with _monitored(progress, stop_file) as monitor:
        from geoplan.api import study_file
        from geoplan.output.terminal import print_table
        from geoplan.sweeps import comparing

        if len(paths) == 1 and not comparing.is_results(paths[0]):
            out = out or study_file(paths[0]).parent / "results"
            study = _load(paths[0], settings, None)
            compared = comparing.compare_scenarios(study, out, workers, scheduler, monitor)
        else:
            flags = {"--set": settings or None, "--workers": workers, "--scheduler": scheduler}
            comparing.refuse_for_results(flags)
            compared = comparing.compare_results(paths, out := out or Path("comparison"), monitor)
    print_table(compared.brief)
    typer.echo(f"Results are in {out}: open compare.html, or compare.gpkg in QGIS.")
    raise typer.Exit(compared.exit_code)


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
    progress: ProgressFormat = Progress.TEXT,
    stop_file: StopFile = None,
) -> None:
    """Write the kilometres and hours by road between two layers."""
    with _monitored(progress, stop_file) as monitor:
        from geoplan.output.distance_table import request_keys, write_distance_table
        from geoplan.study.file import with_overrides

        keys = request_keys(
            origins, destinations, roads, origin_id, destination_id, route.value, tortuosity
        )
        pairs, routed = write_distance_table(with_overrides(keys, _parse(settings)), out, monitor)
    typer.echo(f"Wrote {pairs:,} pairs to {out}; {routed:,} have a route.")


@app.command()
def qgis_plugin(
    file: Annotated[Path, typer.Argument(metavar="FILE.zip", help="The plugin to write.")],
) -> None:
    """Write the plugin that runs geoplan from inside QGIS."""
    from geoplan.output.plugin_zip import write_plugin

    write_plugin(file)
    typer.echo(
        f"Wrote {file.absolute()}. In QGIS, choose Plugins > Manage and Install Plugins > "
        "Install from ZIP."
    )


def _project_name(folder: Path) -> str | None:
    from geoplan.output.record import read_record

    names = read_record(folder.expanduser().resolve())
    return next((name for name in names if name.endswith(".qgz")), None)


def _parse(settings: list[str] | None) -> dict[str, object]:
    from geoplan.study.file import parse_setting, parse_value

    return {key: parse_value(value) for key, value in map(parse_setting, settings or [])}


def _load(study: Path, settings: list[str] | None, scenario: str | None) -> "Study":
    from geoplan.api import load

    return load(study, _parse(settings), scenario=scenario)


@contextmanager
def _monitored(progress: Progress, stop_file: Path | None) -> Iterator["Monitor"]:
    from geoplan.output.events import emit, json_monitor, stopped_by

    with ExitStack() as stack:
        if stop_file:
            stack.enter_context(stopped_by(stop_file))
        if progress == Progress.JSON:
            stack.enter_context(_exit_on_error(lambda text: emit("error", text)))
            yield stack.enter_context(json_monitor())
        else:
            from geoplan.output.terminal import live_monitor

            yield stack.enter_context(live_monitor())


@contextmanager
def _exit_on_error(show: Callable[[str], None]) -> Iterator[None]:
    """Anything but a bug ends with its message and its exit code."""
    try:
        yield
    except (InputError, InfeasibleError, TimeLimitError) as error:
        for line in error.problems if isinstance(error, InputError) else [error]:
            show(str(line))
        sys.exit(next(code for kind, code in EXIT_CODES.items() if isinstance(error, kind)))
    except Exception as error:
        if (problem := explain(error)) is None:
            raise
        show(str(problem))
        sys.exit(EXIT_CODES[InputError])


def _leave_ascii_locale() -> None:
    """Start again in UTF-8 mode: with ASCII for file names, none with an accent can be opened."""
    if sys.getfilesystemencoding() == "ascii" and "utf8" not in sys._xoptions:
        os.environ["PYTHONUTF8"] = "1"  # for a sweep's workers
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        _leave_ascii_locale()
    with tolerant_streams(), _exit_on_error(lambda text: typer.echo(f"Error: {text}", err=True)):
        app(arguments, prog_name="geoplan")
