"""The plugins that come with smckit. Reach them by name, through `smckit.create`."""

# The names of the first release, which no other plugin may take. Any name added since yields to an
# outside plugin that offers it, so that programs which already used it keep their meaning.
SMCKIT_RESERVED = {
    kind: frozenset(names.split())
    for kind, names in {
        "model": "ar1 bearings-only growth hmm integrated-random-walk linear-gaussian local-level "
        "mean-shift poisson-ar stochastic-volatility",
        "proposal": "bearings-first-step bootstrap fully-adapted optimal",
        "interaction": "adaptive always cv every greedy islands never random ring simple",
        "resampler": "multinomial residual residual-bernoulli stratified systematic",
        "variance": "alvar chan-lai fixed-lag gilks-berzuini sample-splitting",
        "smoother": "ffbsi fixed-lag path segmented two-filter",
    }.items()
}
