"""What is reported of a design: figures, layers, tables, its audit and its story."""
