"""Many beds, cheaply, for the benchmarks of the platform."""
