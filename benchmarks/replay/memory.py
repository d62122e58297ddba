"""The peak memory of fitting a closed-form model to 100,000 windows of 128 channels.

    python benchmarks/replay/memory.py cospectra

The windows are overlapping views of one short stretch of noise, so they take no memory themselves.
"""

import resource
import sys
import time

import numpy as np
import torch

from sweep.networks.layout import Layout
from sweep.networks.network import Network
from sweep.training.predictor import Predictor
from sweep.training.windows import Windows

WINDOWS, CHANNELS, SAMPLES = 100_000, 128, 256


def main() -> None:
    torch.set_num_threads(1)
    network, random = Network.find(sys.argv[1]), np.random.default_rng(0)
    noise = random.normal(size=(CHANNELS, WINDOWS + SAMPLES - 1)).astype(np.float32)
    x = np.lib.stride_tricks.sliding_window_view(noise, SAMPLES, axis=1).swapaxes(0, 1)
    channels = tuple(f"E{number}" for number in range(CHANNELS))
    layout = Layout(channels, 128.0, SAMPLES, ("a", "b"))
    preset = next(iter(network.load().portfolio.values()))
    predictor = Predictor(network, layout, network.defaults | network.load().published | preset)
    indices, began = np.arange(WINDOWS), time.process_time()
    windows = Windows(x, indices, indices // 500, torch.device("cpu"), align=False)
    predictor.solve(windows, torch.from_numpy(indices // 5000 % 2), torch.ones(WINDOWS))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{sys.argv[1]}: {peak:.1f} GiB at most, {time.process_time() - began:.0f} s")


if __name__ == "__main__":
    main()
