"""The parts of a model, one module each, and the contract that they keep."""
