"""What a singular mass matrix adds: consistent states, and variables of higher index."""
