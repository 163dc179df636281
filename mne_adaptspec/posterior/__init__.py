"""Internal: results, their measures and their files."""
