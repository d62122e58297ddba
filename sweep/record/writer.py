"""Creates or reopens a study folder for writing, and keeps its tables up to date."""

import platform
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata

from data.errors import InputError
from sweep.design.study import Design
from sweep.display.terminal import say
from sweep.record.changes import conflicts
from sweep.record.data_info import describe
from sweep.record.lock import exclusive
from sweep.record.remote_job import refuse_if_away
from sweep.record.schema import StudyInfo
from sweep.record.storage import sweep_up, write_document, write_table
from sweep.record.study import Study
from sweep.settings.tracking import resolve

LIBRARIES = (
    *("eeg-sweep", "torch", "ray", "optuna", "mlflow", "numpy", "scipy"),
    *("scikit-learn", "numba", "mne", "pyriemann"),
)


@contextmanager
def open_study(design: Design) -> Iterator[Study]:
    """Lock and yield the study. Refuse one whose results are for other data or settings."""
    folder = design.settings.folder
    with exclusive(folder):
        refuse_if_away(folder)
        info = _info(design)
        if (folder / "study.yaml").exists():
            earlier = Study(folder)
            check_continues(earlier, design)
            info = _continue(earlier, info)
        sweep_up(folder)
        write_document(folder / "study.yaml", info)
        study = Study(folder)
        try:
            yield study
        except BaseException:
            with suppress(Exception):  # the disk may be full, and the first error says so
                write_tables(study)
            raise


def write_tables(study: Study) -> None:
    write_table(study.path / "trials.parquet", study.trials())
    if study.planned():
        write_table(study.path / "folds.parquet", study.folds())
        write_table(study.path / "predictions.parquet", study.predictions())


def check_continues(study: Study, design: Design) -> None:
    if changes := conflicts(study, _info(design)):
        listing = "".join(f"\n  {change}" for change in changes)
        raise InputError(
            f"{study.path} holds results for other data or settings:{listing}\n"
            "Give a new --out to start another study, or undo your change to continue this one."
        )


def _info(design: Design) -> StudyInfo:
    settings = design.settings.model_dump(mode="json")
    settings["search"]["metric"] = design.metric
    if uri := settings["tracking_uri"]:
        settings["tracking_uri"] = None if "@" in uri else resolve(uri)  # never a password
    versions = {"python": platform.python_version()}
    for library in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    for candidate in design.candidates.values():
        versions |= candidate.network.libraries
    return {
        "id": uuid.uuid4().hex,
        "name": design.settings.name,
        "settings": settings,
        "networks": {label: c.network.identity for label, c in design.candidates.items()},
        "data": describe(design.cohort),
        "versions": versions,
    }


def _continue(study: Study, info: StudyInfo) -> StudyInfo:
    """Extend `info` with the models, protocols and trials that the study already has."""
    before, old, new = study.info, study.info["settings"], info["settings"]
    for library, version in info["versions"].items():
        if (earlier := before["versions"].get(library, version)) != version:
            say(f"Note: this study began with {library} {earlier}, and this is {version}.")
    if study.trials().query("value.notna()").empty and not study.planned():
        return info | {"id": before["id"]}
    new["models"] = old["models"] | new["models"]
    new["protocols"] = list(dict.fromkeys(old["protocols"] + new["protocols"]))
    new["search"]["trials"] = max(old["search"]["trials"], new["search"]["trials"])
    new["evaluate"]["blend"] |= old["evaluate"]["blend"]
    networks = before["networks"] | info["networks"]
    versions = info["versions"] | before["versions"]
    return info | {
        "id": before["id"],
        "name": before["name"],
        "networks": networks,
        "versions": versions,
    }
