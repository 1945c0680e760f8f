"""Errors as text, for results that go on after a part has failed."""


def in_words(error: BaseException) -> str:
    """An error's type, message and notes, on one line."""
    return " ".join([f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())])
