"""How well `--models auto` and tuned InceptSADNet do on several cohorts, with the same settings.

    python benchmarks/accuracy.py FOLDER...
    python benchmarks/accuracy.py --against OTHER_CHECKOUT --seeds 0,1 FOLDER...
    python benchmarks/accuracy.py --budgets docs/results-trials.svg --seeds 0,1 FOLDER...

Each folder holds recordings and their recipe.yaml. The first form scores `auto` and its models with
8 trials, and in two minutes. The second adds another checkout's `auto`. The third plots the test
score of `auto`, of InceptSADNet and of the blend of its trials against the number of trials, where
each study extends the one with fewer. Studies go to --out, and a second call continues from there.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import sweep
from sweep.scores.rankings import rankings_of

HERE = Path(sweep.__file__).parents[1]
SPLITS = "--protocol=subject-kfold", "--set=split.folds=4"
AUTO = "--models=auto"
BUDGETS = 4, 8, 16, 32
# The studies that are run at each budget: their flags, and the names of their entries in the plot.
PLOTTED = {
    "network": (
        ("--models=inceptsadnet", "--set=evaluate.blend=true"),
        {"inceptsadnet": "InceptSADNet, best trial", "auto": "InceptSADNet, blend of trials"},
    ),
    "budgets": ((AUTO,), {"auto": "auto"}),
}
KEYS = ["study", "model"]


def run(checkout: Path, folder: Path, out: Path, *flags: str) -> pd.DataFrame:
    """Run or continue a study, and return a row per entry. A second call reads the kept rows."""
    kept = out.with_name(f"{out.name}{''.join(flags)}.json")
    if not kept.exists():
        data = f"--data={folder}", f"--recipe={folder / 'recipe.yaml'}", f"--out={out}"
        command = [sys.executable, checkout / "sweep/run.py", *data, *SPLITS, *flags]
        began = time.monotonic()
        # With an empty cache, the study pays for its own features.
        with tempfile.TemporaryDirectory() as cache:
            env = os.environ | {"PYTHONPATH": str(checkout), "EEG_SWEEP_CACHE": cache}
            ended = subprocess.run(command, check=False, stdout=sys.stderr, env=env, cwd=out.parent)
        if ended.returncode == 2 and "--minutes=2" in flags:  # This machine is too slow for that.
            return pd.DataFrame()
        ended.check_returncode()
        times = {"minutes": (time.monotonic() - began) / 60, "job minutes": job_seconds(out) / 60}
        rows = [
            {"model": entry.name, "f1": entry.score("f1"), "auc": entry.score("auc"), **times}
            for ranking in rankings_of([sweep.Study(out)])
            for entry in ranking.entries
        ]
        kept.write_text(json.dumps(rows))
    return pd.DataFrame(json.loads(kept.read_text()))


def job_seconds(out: Path) -> float:
    """The training time of all trials and folds, also of a blend's members that are no entries."""
    rows = [json.loads(path.read_text())["row"] for path in out.glob("folds/*/result.json")]
    trained = [row["seconds"] for row in rows if "epochs" in row]  # A blend trains nothing itself.
    return sweep.Study(out).trials()["seconds"].sum() + sum(trained)


def studies(options: argparse.Namespace) -> list[tuple[str, str, Path, tuple[str, ...]]]:
    """Each study's title, folder, checkout and flags. More trials extend the same folder."""
    if options.budgets:
        quick = "--set=evaluate.reliance=false"
        return [
            (str(trials), name, HERE, (*flags, f"--trials={trials}", quick))
            for name, (flags, _) in PLOTTED.items()
            for trials in BUDGETS
        ]
    found = [
        ("auto", "auto", HERE, (AUTO, "--trials=8")),
        ("2 minutes", "minutes", HERE, (AUTO, "--minutes=2")),
    ]
    if options.against:
        found.append(("other auto", "other-auto", options.against.resolve(), (AUTO, "--trials=8")))
    return found


def plot(rows: pd.DataFrame, path: Path) -> None:
    """Mean scores by budget, with the standard error over cohorts of the gain from the first."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for ax, metric in zip(figure.subplots(1, 2), ("f1", "auc"), strict=True):
        for model, own in rows.groupby("model"):
            table = own.pivot_table(metric, "cohort", own["study"].astype(int))
            errors = table.sub(table.iloc[:, 0], axis=0).sem().fillna(0)
            ax.errorbar(table.columns, table.mean(), errors, marker="o", capsize=3, label=model)
        ax.set_xscale("log", base=2)
        ax.set_xticks(BUDGETS, map(str, BUDGETS))
        ax.set(xlabel="--trials", ylabel=f"Mean test {metric.upper()}")
    ax.legend(frameon=False)
    figure.savefig(path)


def show(rows: pd.DataFrame) -> None:
    """Print the means over seeds. An entry that some cohort lacks has no mean over cohorts."""
    columns = ["f1", "auc", "minutes", "job minutes"]
    table = rows.pivot_table(columns, KEYS, "cohort", sort=False)
    for name in columns:
        table[name, "mean"] = table[name].mean(axis=1, skipna=False)
    cells = table["f1"].map("{:.3f} / ".format) + table["auc"].map("{:.3f}".format)
    print(cells.replace("nan / nan", "").rename_axis(columns="F1 / AUC").to_string())
    for name in columns[2:]:
        times = table[name].groupby("study", sort=False).first()
        print(times.rename_axis(columns=name).round(1).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--out", type=Path, default=Path("runs/accuracy"))
    parser.add_argument("--seeds", default="0")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--against", type=Path, metavar="CHECKOUT")
    mode.add_argument("--budgets", type=Path, metavar="PICTURE")
    options = parser.parse_args()
    found = []
    for seed in options.seeds.split(","):
        for folder in map(Path.resolve, options.folders):
            home = options.out.resolve() / f"seed{seed}" / folder.name
            home.mkdir(parents=True, exist_ok=True)
            for title, name, checkout, flags in studies(options):
                rows = run(checkout, folder, home / name, *flags, f"--seed={seed}")
                if options.budgets:
                    rows = rows.assign(model=rows["model"].map(PLOTTED[name][1])).dropna()
                found.append(rows.assign(study=title, cohort=folder.name))
    show(rows := pd.concat(found, ignore_index=True))
    if options.budgets:
        plot(rows, options.budgets)


if __name__ == "__main__":
    main()
