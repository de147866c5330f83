"""What stops a worker."""


class StreamError(RuntimeError):
    """Kafka refused something that no retry will cure. The worker exits, having lost nothing."""
