"""Storage and factorisation of the shifted matrices. Nothing here decides when to factorise."""
