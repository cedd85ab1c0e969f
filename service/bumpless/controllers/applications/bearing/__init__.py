"""Controllers for one axis of a magnetic bearing (Thanomsat 1997, chapter 4), and an estimator for its own loop."""
