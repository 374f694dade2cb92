"""Which addresses only this machine can reach."""

import ipaddress


def is_local(host: str) -> bool:
    """Names are never looked up."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host in ("localhost", "lo", "lo0")
