"""Times MLflow's mirror against the number of subjects.

    python -m benchmarks.tracking 20 200 2000

The study folders are those of `benchmarks.report`. It times writing a whole study, the mirror's
next pass, and the check that a later command makes of a store that is up to date.
"""

import argparse
import tempfile
import time
from pathlib import Path

from benchmarks.report import FOLDS, planted
from sweep.record.study import Study
from sweep.settings.tracking import sqlite_uri
from sweep.tracking.mirror import Mirror


def seconds(study: Study, uri: str) -> list[float]:
    first, taken = Mirror(study, uri), []
    for mirror in first, first, Mirror(Study(study.path), uri):
        began = time.process_time()
        mirror.update()
        taken.append(time.process_time() - began)
    return taken


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("subjects", type=int, nargs="+")
    parser.add_argument("--designs", nargs="+", default=["kfold", "pooled", "loso"])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        uri = sqlite_uri(Path(root, "mlflow.db"))
        seconds(planted(Path(root, "imports"), FOLDS, "kfold").study, uri)
        for design in given.designs:
            for subjects in given.subjects:
                study = planted(Path(root, f"{design}{subjects}"), subjects, design).study
                times = "all {:.1f}, next pass {:.2f}, check {:.2f}".format(*seconds(study, uri))
                print(f"{design:7}{subjects:6} subjects, CPU s: {times}", flush=True)


if __name__ == "__main__":
    main()
