"""Policy from step to step: sizes, degrees, stops and the end of a run."""
