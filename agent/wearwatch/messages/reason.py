"""The form of an advice's `reason`: "Instruction: first ground; second ground."

The monitor writes it, and the page takes it apart to list the grounds. Both directions are here,
so that they cannot drift apart.
"""

from collections.abc import Iterable


def reason_from(instruction: str, grounds: Iterable[str]) -> str:
    text = "; ".join(ground.removesuffix(".") for ground in grounds if ground)
    return f"{instruction}: {text}." if text else f"{instruction}."


def grounds_of(reason: str) -> list[str]:
    _, _, text = reason.removesuffix(".").partition(": ")
    return text.split("; ") if text else []
