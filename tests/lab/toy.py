"""A recipe small enough to test the loop itself. Run as a script, it trains under torchrun."""

import sys
from pathlib import Path

import torch
from safetensors.torch import save_file
from torch import nn

from nightwave_lab.training import Recipe, Schedule, processes, train


class Line(Recipe):
    def __init__(self, dropout=0.1):
        self.net = nn.Sequential(nn.Linear(3, 16), nn.Dropout(dropout), nn.Linear(16, 1))
        self.networks = {"net": self.net}

    def batch(self, rng):
        x = torch.tensor(rng.normal(size=(16, 3)), dtype=torch.float32)
        return {"x": x, "y": x @ torch.tensor([1.0, -2.0, 0.5])}

    def loss(self, batch):
        return nn.functional.mse_loss(self.net(batch["x"])[:, 0], batch["y"])


if __name__ == "__main__":
    trained = train(lambda: Line(dropout=0), Schedule(20, 0.01, device="cpu"))
    save_file(trained.recipe.net.state_dict(), Path(sys.argv[1]) / f"{processes.rank()}")
    threads = [name.read_text() for name in Path("/proc/self/task").glob("*/comm")]
    assert not any("gloo" in name for name in threads), "they could abort the process as it exits"
