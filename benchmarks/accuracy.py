"""How well `--models auto` does on several cohorts, with the same settings for all.

    python benchmarks/accuracy.py FOLDER...

Each folder holds recordings and their recipe.yaml. Studies go to --out, and a second call goes on
from there. --defaults also evaluates the published settings, outside the time that is shown.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

import sweep
from sweep.scores.rankings import rankings_of

STUDY = "--protocol=subject-kfold", "--set=split.folds=4", "--models=auto", "--trials=8"


def run(folder: Path, out: Path, *more: str) -> float:
    """The study's seconds."""
    data = f"--data={folder}", f"--recipe={folder / 'recipe.yaml'}", f"--out={out}"
    command = [sys.executable, Path(sweep.__file__).with_name("run.py"), *data, *STUDY, *more]
    began = time.monotonic()
    subprocess.run(command, check=True, stdout=sys.stderr)
    return time.monotonic() - began


def scores(out: Path) -> pd.DataFrame:
    (ranking,) = rankings_of([sweep.Study(out)])
    rows = {entry.name: entry for entry in ranking.entries}
    rows |= {f"{entry.name} (published)": entry for entry in ranking.defaults}
    return pd.DataFrame(
        {name: {m: rows[name].score(m) for m in ("f1", "auc")} for name in sorted(rows)}
    ).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--out", type=Path, default=Path("runs/accuracy"))
    parser.add_argument("--defaults", action="store_true")
    options = parser.parse_args()
    tables, minutes = {}, {}
    for folder in map(Path.resolve, options.folders):
        out = options.out / folder.name
        timing = out / "seconds.json"
        if not timing.exists():
            seconds = run(folder, out)
            timing.write_text(json.dumps(seconds))
        if options.defaults:
            run(folder, out, "--set=evaluate.defaults=true")
        tables[folder.name] = scores(out)
        minutes[folder.name] = json.loads(timing.read_text()) / 60
    tables["mean"] = sum(tables.values()) / len(tables)
    minutes["mean"] = sum(minutes.values()) / len(minutes)
    cells = {name: t.apply("{0.f1:.3f} / {0.auc:.3f}".format, axis=1) for name, t in tables.items()}
    table = pd.DataFrame(cells).rename_axis(columns="F1 / AUC")
    table.loc["minutes"] = {name: f"{value:.1f}" for name, value in minutes.items()}
    print(table.to_string())


if __name__ == "__main__":
    main()
