"""What the readers share: bytes, numbers, limits, and the raw mesh that each of them fills."""
