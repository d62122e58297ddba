"""Applies a saved model to new, unlabelled recordings."""

from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from data.files import atomic
from data.prepare import prepare_unlabelled
from data.validation import merge
from sweep.display.text import inert
from sweep.record.model import SavedModel
from sweep.record.storage import write_table


def predict_files(
    model: SavedModel, files: Sequence[Path], sfreq: float | None, warn: Callable[[str], None]
) -> pd.DataFrame:
    """A row a window: its recording, its times in seconds, and the prediction."""
    info, shape = model.info, model.info["shape"]
    cohort = prepare_unlabelled(
        files,
        merge(info["recipe"], {"read": {"sfreq": sfreq}} if sfreq else {}),
        channels=info["channels"],
        sfreq=shape["sfreq"],
        n_times=shape["n_times"],
    )
    if info["simulated"]:
        warn("This model was trained on simulated data.")
    for warning in cohort.warnings:
        warn(warning)
    for drop in cohort.drops:
        warn(f"{drop.recording}: {drop.count} left out ({drop.reason})")
    meta = cohort.meta
    where = pd.DataFrame({"recording": meta.recording, "start": meta.start, "stop": meta.stop})
    return pd.concat([where, model.predict(cohort.x, meta.subject)], axis=1)


def write_predictions(predictions: pd.DataFrame, path: Path | None) -> None:
    """As Parquet or CSV by the path's extension, or as CSV to the standard output."""
    if path is not None and path.suffix.lower() == ".parquet":
        write_table(path, predictions)
        return
    text = predictions.map(inert).rename(columns=inert).to_csv(index=False, lineterminator="\n")
    if path is None:
        print(text, end="")
        return
    with atomic(path) as temporary:
        temporary.write_text(text, "utf-8")
