"""Files of one binary header and then samples: SDRangel's, and MATLAB's baseband files."""

import struct
from datetime import datetime, timezone

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.recordings.input_file import InputFile
from mimo_cfo.radio.recordings.recording import Contents

_SDRANGEL = struct.Struct("<IQQI8x")  # rate, carrier, time, bits; then a filler and the checksum
_SDRANGEL_TYPES = {16: "<i2", 24: "<i4"}
_YEAR_2100_S = 4_102_444_800

# MathWorks does not publish this layout. It was read from files that MATLAB wrote.
_BASEBAND_START = struct.Struct("<20xdII")  # rate, then the rows and columns of the carriers
_BASEBAND_END = struct.Struct("<BIII")  # type, bytes in a sample, samples, channels
_BASEBAND_TYPES = {(1, 16): "<f8", (2, 8): "<f4", (4, 4): "<i2"}


def open_sdrangel(source: InputFile) -> Contents:
    rate_hz, frequency_hz, stamp, bits = _SDRANGEL.unpack_from(source.head)
    if bits not in _SDRANGEL_TYPES:
        raise source.damaged("SDRangel", f"its samples have {bits} bits, not 16 or 24")
    component = np.dtype(_SDRANGEL_TYPES[bits])
    contents = source.samples(component, 1, _SDRANGEL.size, source.n_bytes - _SDRANGEL.size)
    contents.sample_rate_hz = rate_hz
    contents.tuned_to(float(frequency_hz))
    if source.choice.sample_format is None:
        contents.full_scale = 2.0 ** (bits - 1)
    stamp_s = stamp if stamp < _YEAR_2100_S else stamp / 1000  # Later releases count milliseconds.
    if 0 < stamp_s < _YEAR_2100_S:
        contents.started_at = datetime.fromtimestamp(stamp_s, timezone.utc)
    return contents


def open_baseband(source: InputFile) -> Contents:
    """Open what `comm.BasebandFileWriter` wrote."""
    header = source.head
    try:
        rate_hz, rows, columns = _BASEBAND_START.unpack_from(header)
        carriers_hz = struct.unpack_from(f"<{rows * columns}d", header, _BASEBAND_START.size)
        after_carriers = _BASEBAND_START.size + 8 * len(carriers_hz)
        (n_fields,) = struct.unpack_from("<I", header, after_carriers)
    except struct.error:
        raise source.damaged("MATLAB baseband", "its header is cut short") from None
    # The user's own fields come next, and their length is not stated. So search for the record
    # after them: the one whose sizes account for the rest of the file.
    first = after_carriers + 4
    last = len(header) - _BASEBAND_END.size
    for offset in range(first, (last if n_fields else min(first, last)) + 1):
        code, sample_bytes, n_samples, n_channels = _BASEBAND_END.unpack_from(header, offset)
        start = offset + _BASEBAND_END.size
        stated, present = sample_bytes * n_samples * n_channels, source.n_bytes - start
        if (code, sample_bytes) in _BASEBAND_TYPES and (stated == present or not n_fields):
            break
    else:
        raise InputError(
            f"{source.path} is a MATLAB baseband file that is damaged, or holds other than complex "
            "double, single or int16. Read it with comm.BasebandFileReader, and save it as .mat."
        )
    component = np.dtype(_BASEBAND_TYPES[code, sample_bytes])
    contents = source.samples(component, n_channels, start, present)
    if stated != present:
        contents.warnings.append(source.cut_short)
    contents.sample_rate_hz = rate_hz
    if len(set(carriers_hz)) == 1:
        contents.tuned_to(carriers_hz[0])
    return contents
