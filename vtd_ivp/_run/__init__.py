"""A whole run: the loops that compose steppers, controllers, guards and restarts."""
