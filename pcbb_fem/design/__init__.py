"""The map from design variables to physical density, and the chain rule for its sensitivities."""
