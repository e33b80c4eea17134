"""A plan as figures, tables, layers and sentences, and its audit."""
