"""The Monte Carlo engine: a frozen model becomes a memory image, which one compiled kernel runs in batches."""
