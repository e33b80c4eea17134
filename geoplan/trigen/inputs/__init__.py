"""From the files that a study names to arrays."""
