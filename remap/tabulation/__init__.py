"""The engine: a product of tables at many points, for batches of parameters. It knows no model and no axis by name."""
