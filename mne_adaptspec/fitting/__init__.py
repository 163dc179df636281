"""Internal: the ``fit_*`` functions, which call the stages in order."""
