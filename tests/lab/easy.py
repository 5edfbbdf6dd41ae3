import os

from nightwave_lab.recipes import Job, run_recipe

# Every test that trains must pass with any seed; set this to try others.
SEED = int(os.environ.get("NIGHTWAVE_TEST_SEED", 0))
TINY = {
    "width": 4,
    "samples_per_epoch": 32,
    "window_epochs": 16,
    "batch_size": 4,
    "learning_rate": 0.004,
}


def fit(recipe, data, out, **options):
    return run_recipe(recipe, Job(out, data, SEED, device="cpu"), options)
