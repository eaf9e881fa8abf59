"""Running on a recording of `fun`, for as long as that can be trusted."""
