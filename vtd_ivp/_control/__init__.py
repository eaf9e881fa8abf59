"""Choosing the size and the degree of steps. Nothing here makes one."""
