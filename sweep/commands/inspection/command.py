"""Print a cohort and draw what was asked for."""

import json
from pathlib import Path

from rich.console import Console

from data.cohort import Cohort
from sweep.cohorts import describe
from sweep.inspection import display

JSON_KEYS = ("subjects", "channels", "sfreq", "n_times")


def inspect_cohort(
    cohort: Cohort,
    *,
    as_json: bool = False,
    plot: Path | None = None,
    scalogram: Path | None = None,
    stationarity: bool = False,
) -> None:
    """With `as_json`, standard output holds the JSON alone and the rest goes to standard error."""
    # Users' names and paths are text, never markup.
    console = Console(stderr=as_json, markup=False, emoji=False, highlight=False)
    if as_json:
        described = describe(cohort)
        print(json.dumps({key: described[key] for key in JSON_KEYS}))
    else:
        display.overview(cohort, console)
    display.cautions(cohort, console)
    # Each of these has a library that is slow to import.
    if stationarity:
        from sweep.inspection.stationarity import assess

        display.stationarity(assess(cohort), console)
    if plot:
        from sweep.inspection.pictures import traces_and_spectra
        from sweep.pictures import save

        save(lambda: traces_and_spectra(cohort), plot)
        display.line(f"Traces and spectra: {plot}", console)
    if scalogram:
        from sweep.inspection.pictures import scalograms
        from sweep.pictures import save

        save(lambda: scalograms(cohort), scalogram)
        display.line(f"Scalograms: {scalogram}", console)
