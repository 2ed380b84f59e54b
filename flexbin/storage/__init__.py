"""Writing files safely: the HDF5 container, checkpoints and exports."""
