"""What is to be solved: the model, the payoffs and the grids."""
