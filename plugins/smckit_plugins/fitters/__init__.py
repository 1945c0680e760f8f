"""Ways to learn a model's parameters."""

import smckit


@smckit.hookimpl
def smckit_fitters() -> dict[str, type]:
    return {}
