"""The linear static analysis that a deck states, whatever its format."""
