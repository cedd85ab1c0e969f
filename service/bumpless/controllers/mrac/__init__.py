"""The `mrac` controller: model-reference adaptive control by Lyapunov's rule."""
