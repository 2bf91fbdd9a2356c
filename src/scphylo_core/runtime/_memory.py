"""Finding out how much memory there is."""


def most_memory() -> int:
    """Return the bytes that this process could still take: those of the machine, or what `ulimit -v` leaves of them."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    # What other programs hold may be freed or swapped out, so it does not count against us.
    most = psutil.virtual_memory().total + psutil.swap_memory().total - used.rss
    # Windows and macOS have no limit on the address space.
    if hasattr(psutil, "RLIMIT_AS"):
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            most = min(most, limit - used.vms)
    return max(0, most)
