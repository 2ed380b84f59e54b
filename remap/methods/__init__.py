"""One module per method. Each has a `run(job, **options)` that returns an `Outcome`."""
