"""Print a cohort and draw what was asked for."""

import json
import sys
from pathlib import Path
from typing import Any

from rich.console import Console

from data.cohort import Cohort
from data.errors import NeedsRecipe
from sweep.commands.inspection import display
from sweep.design.cohorts import load_cohort
from sweep.record.data_info import describe
from sweep.settings import Settings

JSON_KEYS = ("subjects", "channels", "sfreq", "n_times")


def inspect_data(settings: Settings, *, as_json: bool = False, **views: Any) -> None:
    """Show the cohort, or draft the recipe that its folder needs."""
    try:
        cohort = load_cohort(settings)
    except NeedsRecipe:
        if as_json or settings.data is None:
            raise
        from data.draft import draft

        print(draft(Path(settings.data), settings.sfreq))
        print(
            "That is a draft. Save it as recipe.yaml, edit it, and add --recipe recipe.yaml.",
            file=sys.stderr,
        )
        return
    inspect_cohort(cohort, as_json=as_json, **views)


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
        described = dict(describe(cohort))
        shown = {key: described[key] for key in JSON_KEYS}
        if (meta := cohort.meta).sites:
            shown["sites"] = {
                site: list(dict.fromkeys(meta.subject[meta.site == site].tolist()))
                for site in meta.sites
            }
        print(json.dumps(shown))
    else:
        display.overview(cohort, console)
    display.drops_and_warnings(cohort, console)
    # Each of these has a library that is slow to import.
    if stationarity:
        from sweep.commands.inspection.stationarity import assess

        display.stationarity(assess(cohort), console)
    if plot:
        from sweep.commands.inspection.pictures import traces_and_spectra
        from sweep.display.saving import save

        save(lambda: traces_and_spectra(cohort), plot)
        display.line(f"Traces and spectra: {plot}", console)
    if scalogram:
        from sweep.commands.inspection.pictures import scalograms
        from sweep.display.saving import save

        save(lambda: scalograms(cohort), scalogram)
        display.line(f"Scalograms: {scalogram}", console)
