"""One step of any scheme: its equations and their solution. Nothing here picks a step size."""
