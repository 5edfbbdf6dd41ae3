"""The one training loop, and the data that recipes feed it."""

from nightwave_lab.training.loop import Batch, Recipe, Schedule, Trained, Update, train

__all__ = ["Batch", "Recipe", "Schedule", "Trained", "Update", "train"]
