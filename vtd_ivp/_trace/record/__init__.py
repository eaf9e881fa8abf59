"""Running a copy of the user's function on symbols, so that it writes a tape."""
