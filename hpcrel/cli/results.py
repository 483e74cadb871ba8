"""The commands that turn a stored run into files for people."""

from pathlib import Path
from typing import Literal

from hpcrel.cli.flags import Json


def report(
    folder: Path,
    /,
    *,
    out: Path | None = None,
    figures: Literal["png", "svg", "pdf"] | None = None,
    json: Json = False,
) -> None:
    """Write a run's report as one HTML page, also while the run is going.

    Parameters
    ----------
    folder
        The run's folder, or its run.h5.
    out
        The page to write. By default FOLDER/report.html.
    figures
        Also write each figure in this format, to the folder 'figures' beside the page.
    """
    from hpcrel.cli.output import Output
    from hpcrel.report import Report

    output = Output(json)
    with output.reporting_errors():
        stored = Report(folder)
        files = [stored.save(out)]
        if figures:
            files += stored.save_figures(files[0].with_name("figures"), figures)
    output.show_files(files)


def export(folder: Path, /, *, out: Path | None = None, json: Json = False) -> None:
    """Write a run's design and results as CSV files.

    Parameters
    ----------
    folder
        The run's folder, or its run.h5.
    out
        The folder to write to. By default FOLDER/csv.
    """
    from hpcrel.cli.output import Output
    from hpcrel.report import Report

    output = Output(json)
    with output.reporting_errors():
        files = Report(folder).export(out)
    output.show_files(files)
