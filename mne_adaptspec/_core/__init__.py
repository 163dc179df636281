"""Internal: what every part needs: kernels, tasks, checks of arguments, and files."""
