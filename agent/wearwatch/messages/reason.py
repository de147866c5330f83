"""The format of an advice's `reason`, which is "Instruction: first fact; second fact."

The monitor builds the text, and the web page splits it again to list the facts. Both functions are
here so that they stay in step.
"""

from collections.abc import Iterable


def reason_from(instruction: str, grounds: Iterable[str]) -> str:
    text = "; ".join(ground.removesuffix(".") for ground in grounds if ground)
    return f"{instruction}: {text}." if text else f"{instruction}."


def grounds_of(reason: str) -> list[str]:
    _, _, text = reason.removesuffix(".").partition(": ")
    return text.split("; ") if text else []
