"""What a sign-off check hands back."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Report:
    """Both texts are Markdown. `text` goes into the manual, and `details` are only printed."""

    text: str
    ok: bool
    details: str = ""
