"""How a TX stream travels through SoapyRemote."""

from mimo_cfo.common.units import parse_number
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.soapy import api

_SMALLEST_WINDOW_BYTES = 1 << 16
_HEADER_BYTES = 72
"""Of each packet: SoapyRemote's own, and its allowance for IPv6 and UDP."""
_UDP_PACKET_BYTES = 1500
_TCP_PACKET_SAMPLES = 2040
"""As many as a B210 takes at once. The server passes each packet on by itself."""


def _packet_arguments(profile: Profile, n_channels: int) -> dict[str, str]:
    """TCP unless the profile says otherwise: over UDP, samples are lost with no report."""
    protocol = profile.tx.stream_args.get("remote:prot", "tcp")
    tcp_bytes = _TCP_PACKET_SAMPLES * n_channels * api.CS16_BYTES + _HEADER_BYTES
    usual_bytes = tcp_bytes if protocol == "tcp" else _UDP_PACKET_BYTES
    n_bytes = profile.tx.stream_args.get("remote:mtu", str(usual_bytes))
    return {"remote:prot": protocol, "remote:mtu": n_bytes}


def tx_packet_samples(profile: Profile, n_channels: int) -> int:
    """How many samples of each channel reach the far driver in one write."""
    n_bytes = parse_number(_packet_arguments(profile, n_channels)["remote:mtu"])
    return max(1, int(n_bytes - _HEADER_BYTES) // (n_channels * api.CS16_BYTES))


def tx_arguments(profile: Profile, n_channels: int, n_samples: int) -> dict[str, str]:
    """For a queue of `n_samples`. Left to itself, SoapyRemote would queue seconds of them."""
    window_bytes = max(n_samples * n_channels * api.CS16_BYTES, _SMALLEST_WINDOW_BYTES)
    return _packet_arguments(profile, n_channels) | {"remote:window": str(window_bytes)}
