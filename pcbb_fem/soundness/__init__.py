"""Why a result should not be trusted: checks of the model before a run, and of the design after it."""
