"""What the paper, the calibration and the benchmarks share."""
