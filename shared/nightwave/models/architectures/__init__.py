"""One module per network that a card may name, each with `build(config) -> nn.Module`."""
