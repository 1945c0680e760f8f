"""The textbook smoothers: tracing the genealogy, and backward simulation."""

import smckit
from smckit_plugins.smoothers._ffbsi import FFBSi
from smckit_plugins.smoothers._tracing import FixedLag, Path


@smckit.hookimpl
def smckit_smoothers() -> dict[str, type]:
    return {"path": Path, "fixed-lag": FixedLag, "ffbsi": FFBSi}
