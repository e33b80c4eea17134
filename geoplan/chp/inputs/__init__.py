"""From the study and its layers to checked numbers."""
