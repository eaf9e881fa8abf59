"""Places in time: where steps must end, where `fun` breaks, and where events occur."""
