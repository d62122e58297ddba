"""The `predict` command."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sweep.cli.parsing import Subcommand


class SeveralFiles(Subcommand):
    """Lets --calibrate and --adapt take every file up to the next option, such as `*.edf`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelt: list[str] = []
        for word in args:
            more = spelt[-2:-1] in (["--calibrate"], ["--adapt"]) and not word.startswith("-")
            spelt += [spelt[-2], word] if more else [word]
        return super().parse_args(ctx, spelt)


def predict(
    model: Annotated[Path, Argument(help="A model folder, from `fit` or from a fold.")],
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="Recordings, folders of them, or moabb:NAME."),
    ],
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
        Option(metavar="FILE", dir_okay=False, help="Draw the predictions over time."),
    ] = None,
    calibrate: Annotated[
        list[Path] | None,
        Option(metavar="FILE...", help="Labelled recordings of the same person, to calibrate on."),
    ] = None,
    adapt: Annotated[
        list[Path] | None,
        Option(metavar="FILE...", help="Unlabelled recordings of the same person, to adapt to."),
    ] = None,
    score: Annotated[
        bool, Option("--score", help="Read the files' labels, and print scores by subject.")
    ] = False,
    site: Annotated[
        str | None,
        Option(metavar="NAME", help="Read the files as this one of the model's data sets was."),
    ] = None,
) -> None:
    """Apply a saved model, with its own preprocessing, to new recordings."""
    from sweep.commands.deploy.predict import predict_files, scores, write_predictions
    from sweep.record.model import load

    saved = load(model, site)
    predictions = predict_files(
        saved, files, sfreq, _warn, calibrate=calibrate or (), labelled=score, adapt=adapt or ()
    )
    if out is not None or not score:
        write_predictions(predictions, out)
    if score:
        from sweep.display.terminal import console
        from sweep.report.terminal import by_subject

        console.print(by_subject(scores(saved, predictions), calibrated=bool(calibrate)))
    if plot is not None:
        from sweep.commands.deploy.timeline import timeline
        from sweep.display.saving import save

        save(lambda: timeline(predictions, saved.info["outputs"]), plot)


def _warn(line: str) -> None:
    print(f"Warning: {line}", file=sys.stderr)
