"""What is minimised or measured: numbers that the design decides, through the state that they share."""
