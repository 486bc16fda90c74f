"""Linear constraints between unknowns: how joints and supports state them, and their reduced form."""
