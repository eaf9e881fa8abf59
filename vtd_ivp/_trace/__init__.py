"""Tracing `fun`: its recording, the tape, and the derivatives that come from them."""
