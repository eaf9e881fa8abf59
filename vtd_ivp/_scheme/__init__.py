"""The methods themselves: nodes, weights and matrices, free of any problem."""
