import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from torch import nn

from nightwave.errors import InputError, NightwaveError
from nightwave_lab.training import Schedule, train
from tests.lab import toy
from tests.lab.easy import SEED
from tests.lab.torchrun import torchrun
from tests.lab.toy import Line

SCHEDULE = Schedule(steps=60, learning_rate=0.02, seed=SEED, check_every=10, device="cpu")


def weights(trained):
    return nn.utils.parameters_to_vector(trained.recipe.net.parameters())


def test_the_loss_falls():
    history = train(Line, SCHEDULE).history
    assert [entry["step"] for entry in history] == [10, 20, 30, 40, 50, 60]
    assert history[-1]["loss"] < history[0]["loss"] / 10


def test_the_seed_alone_decides_the_weights():
    first = weights(train(Line, SCHEDULE))
    torch.rand(5)
    assert torch.equal(weights(train(Line, SCHEDULE)), first)
    assert not torch.equal(weights(train(Line, replace(SCHEDULE, seed=SEED + 1))), first)


def test_a_resumed_training_equals_one_never_stopped(tmp_path):
    def interrupt(step):
        if step == 35:
            raise KeyboardInterrupt

    checkpoint = tmp_path / "state.safetensors"
    with pytest.raises(KeyboardInterrupt):
        train(Line, SCHEDULE, checkpoint=checkpoint, on_step=interrupt)
    resumed, straight = train(Line, SCHEDULE, checkpoint=checkpoint), train(Line, SCHEDULE)

    assert resumed.resumed_at_step == 30
    assert torch.equal(weights(resumed), weights(straight))
    assert resumed.history == straight.history


def test_a_checkpoint_of_other_data_or_a_pickle_is_refused(tmp_path):
    checkpoint = tmp_path / "state.safetensors"
    train(Line, SCHEDULE, checkpoint=checkpoint, identity={"nights": ("a",)})
    with pytest.raises(InputError, match=r"other settings \(nights\)"):
        train(Line, SCHEDULE, checkpoint=checkpoint, identity={"nights": ("b",)})
    torch.save({"step": 3}, checkpoint)
    with pytest.raises(InputError, match="not a checkpoint"):
        train(Line, SCHEDULE, checkpoint=checkpoint)


def test_the_best_validated_weights_are_kept():
    seen = []

    class PeaksEarly(Line):
        def validate(self):
            seen.append(nn.utils.parameters_to_vector(self.net.parameters()).clone())
            return -abs(len(seen) - 2.0)

    assert torch.equal(weights(train(PeaksEarly, SCHEDULE)), seen[1])


def test_divergence_and_a_missing_device_are_named():
    class Diverges(Line):
        def loss(self, batch):
            return super().loss(batch) * float("nan")

    with pytest.raises(NightwaveError, match="diverged at step 1"):
        train(Diverges, SCHEDULE)
    with pytest.raises(InputError, match="cuda:99"):
        train(Line, replace(SCHEDULE, device="cuda:99"))


@pytest.mark.slow
def test_two_processes_equal_one_that_sees_both_batches(tmp_path):
    class Both(Line):
        done = 0

        def batch(self, rng):
            streams = [np.random.default_rng([0, self.done, rank]) for rank in (0, 1)]
            for stream in streams:
                stream.integers(2**63)  # The loop's own first draw.
            self.done += 1
            halves = [Line.batch(self, stream) for stream in streams]
            return {key: torch.cat([half[key] for half in halves]) for key in "xy"}

    torchrun(toy.__file__, tmp_path)
    alone = train(lambda: Both(dropout=0), Schedule(20, 0.01, device="cpu")).recipe.net
    for rank in "01":
        torch.testing.assert_close(load_file(tmp_path / rank), dict(alone.state_dict()))


@pytest.mark.slow
def test_training_needs_nothing_of_the_lab_extra():
    blocked = "import sys; sys.modules.update(matplotlib=None, sklearn=None, statsmodels=None)"
    used = "import nightwave_lab.recipes, nightwave_lab.evaluation.metrics"
    subprocess.run([sys.executable, "-c", f"{blocked}; {used}"], check=True)
