"""Internal: the sweep and the draws that both factor models share."""
