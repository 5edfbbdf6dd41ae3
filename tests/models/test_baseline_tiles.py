"""The benchmark's tiled ResSleepNet is the same network."""

import torch

from benchmarks.night import in_tiles
from nightwave.models.architectures import ressleepnet


@torch.no_grad()
def test_tiles_give_the_output_of_one_pass():
    torch.manual_seed(0)
    network = ressleepnet.build({"width": 2, "samples_per_epoch": 32}).double().eval()
    epochs = torch.randn(1, 237, 32, dtype=torch.float64)
    torch.testing.assert_close(in_tiles(network, epochs), network(epochs), rtol=0, atol=1e-12)
