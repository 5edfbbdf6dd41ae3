"""How well a model agrees with reference scorings."""
