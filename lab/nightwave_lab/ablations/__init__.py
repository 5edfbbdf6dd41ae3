"""Each method of the papers with and without, at a tiny size and on simulated nights."""
