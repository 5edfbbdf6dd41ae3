"""The parts of `benchmarks.faults`, which the tests of faults use too."""
