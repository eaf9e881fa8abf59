"""The compiled engine, for problems in double precision."""
