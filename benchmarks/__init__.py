"""Speed, memory and fault measurements: python -m benchmarks.NAME --json."""
