"""Choosing the size and the degree of steps, and the guards that may still shorten one."""
