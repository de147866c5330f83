"""The key of a part's state and schedule. A part is an asset, or one component of an asset."""

# ASCII's unit separator is used because asset ids often contain slashes, dots and colons.
SEPARATOR = "\x1f"


def part_key(asset_id: str, component: str | None) -> str:
    return asset_id if component is None else f"{asset_id}{SEPARATOR}{component}"


def part_name(key: str) -> str:
    """The key as a person reads it."""
    return key.replace(SEPARATOR, " ")


def split_key(key: str) -> tuple[str, str | None]:
    asset_id, _, component = key.partition(SEPARATOR)
    return asset_id, component or None
