"""The `predict` command."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def predict(
    model: Annotated[Path, Argument(help="A model folder, from `fit` or from a fold.")],
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Unlabelled recordings.")],
    sfreq: Annotated[
        float | None, Option(metavar="HZ", help="The sampling rate of files that do not state it.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE", dir_okay=False, help="A .csv or .parquet. By default CSV is printed."
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", dir_okay=False, help="Draw them over time, as in a hypnogram."),
    ] = None,
) -> None:
    """Apply a saved model, with its own preprocessing, to new recordings."""
    from sweep.commands.deploy.predict import predict_files, write_predictions
    from sweep.record.model import load

    saved = load(model)
    predictions = predict_files(saved, files, sfreq, lambda line: _warn(f"Warning: {line}"))
    write_predictions(predictions, out)
    if plot is not None:
        from sweep.commands.deploy.timeline import timeline
        from sweep.display.saving import save

        save(lambda: timeline(predictions, saved.info["outputs"]), plot)


def _warn(line: str) -> None:
    print(line, file=sys.stderr)
