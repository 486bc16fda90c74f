"""What every folder stands on: MPI, signals, memory, files, the form cache and checks of arguments."""
