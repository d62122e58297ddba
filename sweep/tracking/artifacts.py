"""The files that a run carries, gathered into a folder for upload."""

import shutil
from pathlib import Path

import pandas as pd

from sweep.record.study import Study
from sweep.scores import metrics
from sweep.tracking import confusion


def study_files(study: Study) -> list[Path]:
    """The files that describe the whole study: its settings, report, tables and figures."""
    names = "study.yaml", "best.yaml", "report.html", "references.bib"
    named = [study.path / name for name in names]
    parts = [*study.path.glob("tables/[!.]*"), *study.path.glob("figures/[!.]*")]
    return [path for path in named if path.is_file()] + sorted(parts)


def stage_study(study: Study, folder: Path) -> None:
    for path in study_files(study):
        target = folder / path.relative_to(study.path)
        target.parent.mkdir(exist_ok=True)
        shutil.copyfile(path, target)


def stage_fold(study: Study, key: str, folder: Path) -> None:
    """The fold's result, predictions and weights, and its confusion matrix if it has classes."""
    shutil.copytree(
        study.fold_dir(key), folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".*")
    )
    predictions = pd.read_parquet(folder / "predictions.parquet")
    if "label" in predictions:
        data = study.info["data"]
        counts = metrics.confusion(predictions, data["outputs"])
        picture = confusion.draw(counts, data["outputs"], simulated=data["simulated"])
        picture.save(folder / "confusion_matrix.png", compress_level=1)
