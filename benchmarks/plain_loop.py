"""The yardstick: leave-one-subject-out as one would write it by hand, in stock layers.

One process with every core trains the folds one after another. It keeps no record.
"""

import copy
import sys
from pathlib import Path

import torch
from sklearn.metrics import f1_score

import models
from data import store
from data.protocols import SplitSettings, plan
from models.layers import constrain
from sweep.networks.layout import Layout


def main(path: str, names: str, epochs: int, batch_size: int) -> None:
    cohort = store.load(Path(path))
    x, y = torch.tensor(cohort.x), torch.tensor(cohort.meta.y)
    loss = torch.nn.functional.cross_entropy
    for name in names.split(","):
        for split in plan(cohort.meta, "loso", SplitSettings(), groups=0, seed=0).folds:
            train = torch.from_numpy(split.train)
            spread, mean = torch.std_mean(x[train], dim=(0, 2), keepdim=True)
            scaled = (x - mean) / spread
            network = models.build(name, **Layout.of(cohort).shape, fast=False)
            optimizer, best = torch.optim.Adam(network.parameters()), (float("inf"), {})
            for _ in range(epochs):
                network.train()
                for batch in train[torch.randperm(len(train))].split(batch_size):
                    optimizer.zero_grad()
                    loss(network(scaled[batch]), y[batch]).backward()
                    optimizer.step()
                    constrain(network)
                with torch.no_grad():
                    validation = loss(network.eval()(scaled[split.val]), y[split.val]).item()
                if validation < best[0]:
                    best = validation, copy.deepcopy(network.state_dict())
            network.load_state_dict(best[1])
            with torch.no_grad():
                predicted = network(scaled[split.test]).argmax(dim=1)
            print(name, split.name, f1_score(y[split.test], predicted, average="macro"))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))
