"""The parts of the `matrix` engine."""
