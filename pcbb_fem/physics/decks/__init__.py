"""From the analysis that a deck states to the arguments of ``Elasticity``."""
