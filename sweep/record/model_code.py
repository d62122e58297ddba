"""Warns when a study holds results of a built-in model that has been edited since.

A built-in model is known by its name, so that an upgrade does not start a study afresh. probes.json
therefore records what each model computed when its first results were stored. An edit or an upgrade
that leaves those numbers alone passes without a word.
"""

import json
from contextlib import suppress
from typing import Any

import numpy as np

from data.errors import InputError
from sweep.design.candidates import Candidate
from sweep.design.study import Design
from sweep.display.terminal import say
from sweep.networks import probe
from sweep.networks.layout import Layout
from sweep.record.model import load
from sweep.record.predictions import outputs_in
from sweep.record.storage import read_document, read_table, write_document
from sweep.record.study import Study

FILE = "probes.json"
# Without a probe, a saved fold predicts this many of its windows again. It may have run on a GPU.
REPLAYED, REPLAY_TOLERANCE = 16, 0.01


def check(design: Design, study: Study) -> None:
    """Compare each built-in model with its probe, or record one if it has no results yet."""
    stored: dict[str, Any] = {}
    with suppress(InputError, OSError, KeyError):  # A lost file is made again.
        stored = read_document(study.path / FILE)["models"]
    probes = dict(stored)
    for label, candidate in design.candidates.items():
        before = stored.get(label)
        if not candidate.network.built_in or (before and before["code"] == probe.code_digest()):
            continue
        now = _probe(candidate, design)
        if before:
            shared = before["outputs"].keys() & now.keys()
            edited = any(probe.differ(before["outputs"][name], now[name]) for name in shared)
        else:
            edited = _replays_otherwise(label, design, study)
        if edited and _has_results(label, study):
            say(
                f"Warning: the stored results of {label} came from other code: "
                f"models/{candidate.network.name}.py, or a layer that it uses, now computes "
                "something else. They are kept, and any new ones would be mixed with them. Give a "
                "new --out to run the model as it is now."
            )
        else:
            probes[label] = {"code": probe.code_digest(), "outputs": now}
    if probes != stored:
        write_document(study.path / FILE, {"models": probes})


def _probe(candidate: Candidate, design: Design) -> dict[str, list[float]]:
    """The outputs for the model's own settings, and for each preset that changes one of them."""
    network, outputs = candidate.network, {}
    for preset in ({}, *candidate.presets.values()):
        values = candidate.values | preset
        own = {name: value for name, value in values.items() if name in network.keywords}
        if (name := json.dumps(own, sort_keys=True)) not in outputs:
            with suppress(Exception):  # If an edit broke the model, its jobs will say how.
                layout = network.reads(Layout.of(design.cohort), values)
                outputs[name] = probe.outputs(network, layout, own)
    return outputs


def _finished(label: str, study: Study) -> list[str]:
    keys = (row["key"] for row in study.planned() if row["model"] == label)
    return [key for key in keys if study.is_done(key)]


def _has_results(label: str, study: Study) -> bool:
    return bool(_finished(label, study)) or label in set(study.trials()["model"])


def _replays_otherwise(label: str, design: Design, study: Study) -> bool:
    """Whether a saved fold no longer gives its stored predictions. Formats 1 and 2 lack probes."""
    for key in _finished(label, study)[:1]:
        with suppress(Exception):  # The check for damaged files says what is wrong with those.
            model = load(study.fold_dir(key) / "model")
            table = read_table(study.fold_dir(key) / "predictions.parquet")
            table = table if model.adapts else table[:REPLAYED]
            rows, cohort = table["window"].to_numpy(), design.cohort
            again = model.outputs(cohort.x[rows], cohort.meta.subject[rows])
            return not np.allclose(again, outputs_in(table, cohort), rtol=0, atol=REPLAY_TOLERANCE)
    return False
