"""Times the terminal summary and the report against the number of subjects.

    python -m benchmarks.report 20 200 2000

The study folders hold planted scores of three models, so nothing is trained.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from sweep import report
from sweep.display.terminal import console
from tests.sweep.report.folders import Folder

WINDOWS, FOLDS = 500, 5


def planted(path: Path, subjects: int, design: str) -> Folder:
    folder = Folder(path, subjects=subjects, outputs=("control", "patient"), windows=WINDOWS)
    if design == "pooled":
        folder.y = np.repeat(np.arange(subjects) % 2, WINDOWS)
    tests = {f"fold{n}": folder.subjects[n::FOLDS] for n in range(FOLDS)}
    how = {} if design == "loso" else {"protocol": "subject-kfold", "tests": tests}
    for model, skill in (("first", 0.6), ("second", 0.58), ("third", 0.2)):
        folder.add(model, skill, **how)
    return folder


def seconds(folder: Folder) -> float:
    began = time.process_time()
    with console.capture():
        report.conclude(folder.study)
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("subjects", type=int, nargs="+")
    parser.add_argument("--designs", nargs="+", default=["kfold", "pooled", "loso"])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        seconds(planted(Path(root, "imports"), FOLDS, "kfold"))
        for design in given.designs:
            for subjects in given.subjects:
                folder = planted(Path(root, f"{design}{subjects}"), subjects, design)
                taken, size = seconds(folder), (folder.path / "report.html").stat().st_size
                print(f"{design:7}{subjects:6} subjects {taken:6.1f} CPU s {size / 1e6:5.1f} MB")


if __name__ == "__main__":
    main()
