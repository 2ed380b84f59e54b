"""Results held against known truths, and against published fits."""

from pathlib import Path

RESULTS = Path(__file__).parent / "results"
