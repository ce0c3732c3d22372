"""Several traits in one model: genetic correlations, joint predictions and an index."""
