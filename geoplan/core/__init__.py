"""What every model runs on: the solver, progress, the register of models, and the result."""
