"""What the tests share, and lend to the benchmarks."""
