"""Why a variety has its mean: what each trial does to it, and the weight of each zone."""
