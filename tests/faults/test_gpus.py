"""Sharing GPUs, with logical ones: Ray schedules them as real, and PyTorch stays on the CPU."""

import time

import pandas as pd
import pytest

pytestmark = pytest.mark.slow


def gpus(count):
    return {"EEG_SWEEP_LOGICAL_GPUS": str(count)}


def start_folds(bench, folds, n_gpus):
    """Folds at a quarter of a GPU, with a CPU for each so that only the GPUs limit them."""
    options = "--trials", "0", "--epochs", "1", "--gpus-per-trial", "0.25", "--parallel", folds
    return bench.start(*options, "--set", f"simulate.subjects={folds}", env=gpus(n_gpus))


def test_four_folds_share_a_gpu_and_a_fifth_waits_for_one_of_their_processes(bench):
    bench.gate.hold_after(0)
    driver = start_folds(bench, 5, n_gpus=1)
    bench.until_held(driver, workers=4)
    time.sleep(5)  # a fifth with room would have started with the others
    assert bench.gate.devices() == ["0"] * 4
    bench.gate.open()
    driver.finish()
    assert list(pd.read_parquet(bench.out / "folds.parquet")["state"]) == ["done"] * 5
    assert len(bench.gate.trainers()) == 4  # the fifth found a process with its GPU ready


def test_sixteen_folds_run_at_once_when_there_is_room(bench):
    bench.gate.hold_after(0)
    driver = start_folds(bench, 16, n_gpus=4)
    bench.until_held(driver, workers=16)
    assert bench.gate.devices() == sorted("0123" * 4)
    bench.gate.open()
    driver.finish()
    assert list(pd.read_parquet(bench.out / "folds.parquet")["state"]) == ["done"] * 16


def test_out_of_memory_is_retried_with_a_larger_share_and_the_same_batch(bench, reference):
    options = "--gpus-per-trial", "0.5", "--set", "models.gated.network=gated.py:Greedy"
    output = bench.start(*options, "--trials", "1", env=gpus(2)).finish()
    assert output.count("ran out of memory") == 2 * 2 + 4  # each split of a trial, and each fold
    steps = pd.read_csv(bench.gate.folder / "shares", sep=" ", names=["allocation", "batch"])
    batches = steps.groupby("allocation")["batch"].agg(set)
    assert batches[0.5] == batches[1.0]
    assert set(pd.read_parquet(bench.out / "trials.parquet")["state"]) == {"complete"}
    # The only trial is the default, so these are the default's predictions, bit for bit.
    ours = pd.read_parquet(bench.out / "predictions.parquet").filter(like="p_")
    theirs = pd.read_parquet(reference / "predictions.parquet").query("variant == 'default'")
    assert (ours.to_numpy() == theirs.filter(like="p_").to_numpy()).all()


def test_an_error_of_cudas_keeps_its_message_and_its_process_is_replaced(bench):
    options = "--set", "models.gated.network=gated.py:Unbuilt", "--set", "search.groups=1"
    places = "--study", "tiny.yaml", "--out", bench.out, "--tracking-uri", bench.store
    options += "--trials", "1", "--parallel", "1"
    output = bench.program("search", *places, *options, env=gpus(1)).finish(1)
    assert "eeg-sweep doctor" in output
    assert "memory" not in output
    (error,) = pd.read_parquet(bench.out / "trials.parquet")["error"]
    assert error.endswith("no kernel image is available for execution on the device")
    assert len(bench.gate.trainers()) == 2


@pytest.mark.parametrize(("asked", "n_gpus"), [("0.25", 0), ("2", 4)])
def test_a_request_that_can_never_be_met_is_refused_before_any_work(bench, asked, n_gpus):
    output = bench.start("--gpus-per-trial", asked, env=gpus(n_gpus)).finish(2)
    assert "--gpus-per-trial" in output
    assert not (bench.out / "study.yaml").exists()
