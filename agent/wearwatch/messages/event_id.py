"""An event's id is a hash of its cause, so consumers can recognise a duplicate."""

from hashlib import blake2b

from wearwatch.messages.advice import Advice


def event_id(event_type: str, advice: Advice, sequence: int, cause: object) -> str:
    # The forecast is left out of the hash, because its last digits differ between processors.
    time = advice.time and advice.time.timestamp()
    part = (advice.asset_id, advice.component, time, advice.age)
    content = ascii((part, sequence, event_type, advice.action, cause)).encode()
    return blake2b(content, digest_size=16).hexdigest()
