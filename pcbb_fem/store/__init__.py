"""The result folder and its checkpoints. It needs neither DOLFINx nor MPI."""
