"""The study file: reading it, its schema, checking it, opening its layers, and the examples."""
