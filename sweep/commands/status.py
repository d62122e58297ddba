"""Shows where a study stands."""

from collections import Counter

from rich import box
from rich.table import Table

from sweep.display.terminal import console, say
from sweep.record.study import Study
from sweep.record.time_used import TimeUsed
from sweep.settings.schema import AUTO, AUTO_ADAPTED


def show_status(study: Study, *, running: bool) -> None:
    settings, trials = study.info["settings"], study.trials()
    table = Table("Model", "Protocol", "Trials", "Folds", box=box.SIMPLE_HEAD)
    unfinished = False
    timed_out = TimeUsed.read(study.path).stopped(settings["minutes"])
    blends = [AUTO] * settings["evaluate"]["blend"]
    blends += {AUTO_ADAPTED} & {row["model"] for row in study.planned()} - settings["models"].keys()
    for model in [*settings["models"], *blends]:
        # The screening decides how many trials such a model gets, and whether it gets any folds.
        screened = settings["models"].get(model, {}).get("screened")
        for protocol in settings["protocols"]:
            own = trials[(trials["model"] == model) & (trials["protocol"] == protocol)]
            searches = sum(key[:2] == (model, protocol) for key in study.optuna_studies())
            tuned = own.filter(like="param_").notna().to_numpy().any() or own.empty
            asked = searches * settings["search"]["trials"] if tuned and not timed_out else 0
            wanted = len(own) if screened else max(asked, len(own))
            states = Counter(own["state"])
            keys = {
                r["key"]
                for r in study.planned()
                if (r["model"], r["protocol"]) == (model, protocol)
            }
            folds = Counter(_fold_state(study, key) for key in keys)
            ended = len(own) - states["running"]
            table.add_row(
                model,
                protocol,
                _count(ended, wanted, {state: states[state] for state in ("pruned", "failed")}),
                _count(folds["done"], len(keys), {s: folds[s] for s in ("checkpointed", "failed")}),
            )
            unfinished |= ended < wanted or not (keys or screened) or folds["done"] < len(keys)
    state = "unfinished: run its command again to continue" if unfinished else "finished"
    data = study.info["data"]
    say(f"{study.name} ({study.path}) is {'running' if running else state}.")
    say(f"Data: {data['name']}, {len(data['subjects'])} subjects, {data['n_windows']:,} windows")
    console.print(table)


def _fold_state(study: Study, key: str) -> str:
    if (result := study.result(key)) is not None:
        return str(result["row"]["state"])
    return "checkpointed" if study.checkpoint(key).exists() else "waiting"


def _count(done: int, total: int, others: dict[str, int]) -> str:
    notes = ", ".join(f"{count} {state}" for state, count in others.items() if count)
    return (f"{done}/{total}" if total else "-") + (f" ({notes})" if notes else "")
