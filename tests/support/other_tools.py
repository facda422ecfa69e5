"""Files as other tools write them, byte by byte from each format's description.

Each function takes `(channel, sample)` values and returns the file's bytes.
"""

import io
import struct
import tarfile
import zlib

import numpy as np

RATE_HZ, CARRIER_HZ = 20e6, 2.45e9


def words(x, full_scale, dtype):
    """I, Q and channels interleaved, as integers that clip at full scale."""
    values = np.ascontiguousarray(x.T, np.complex64).view("f4").ravel().astype(float)
    return np.clip(np.round(values * full_scale), -full_scale, full_scale - 1).astype(dtype)


def saved(save, *arguments, **keywords):
    """The bytes that a library's `save(file, ...)` writes."""
    file = io.BytesIO()
    save(file, *arguments, **keywords)
    return file.getvalue()


def chunk(name, data, stated=None):
    size = struct.pack("<I", len(data) if stated is None else stated)
    return name + size + data + bytes(len(data) % 2)


def auxi(carrier_hz=CARRIER_HZ):
    """The chunk of SDR#, HDSDR and SDRuno: two times, then the carrier and other settings."""
    return chunk(b"auxi", bytes(32) + struct.pack("<I", int(carrier_hz)) + bytes(128))


def wav(x, dtype="<i2", *, before=b"", after=b"", stated=None, rf64=False):
    """`stated` replaces the size of the data, as in a file that was never closed."""
    dtype, n_parts, rate = np.dtype(dtype), 2 * len(x), int(RATE_HZ)
    is_float, step = dtype.kind == "f", n_parts * dtype.itemsize
    if is_float:
        data = np.ascontiguousarray(x.T).view("f4").astype(dtype).tobytes()
    else:
        data = words(x, 2 ** (8 * dtype.itemsize - 1), dtype).tobytes()
    layout = 3 if is_float else 1, n_parts, rate, rate * step, step, 8 * dtype.itemsize
    body = chunk(b"fmt ", struct.pack("<HHIIHH", *layout)) + before
    body += chunk(b"data", data, 0xFFFF_FFFF if rf64 else stated) + after
    if not rf64:
        return chunk(b"RIFF", b"WAVE" + body, stated)
    sizes = struct.pack("<QQQI", len(body) + 40, len(data), x.shape[1], 0)
    return chunk(b"RF64", b"WAVE" + chunk(b"ds64", sizes) + body, 0xFFFF_FFFF)


def sdrangel(x, bits=24):
    header = struct.pack("<IQQII", int(RATE_HZ), int(CARRIER_HZ), 1_797_800_000_000, bits, 0)
    data = words(x, 2 ** (bits - 1), "<i4" if bits == 24 else "<i2")
    return header + struct.pack("<I", zlib.crc32(header)) + data.tobytes()


def matlab_baseband(x, full_scale=32768):
    fields = RATE_HZ, 1, 1, CARRIER_HZ, 0, 4, 4, x.shape[1], len(x)
    header = b"BasebandVer1.0.0    " + struct.pack("<dIIdIBIII", *fields)
    return header + words(x, full_scale, "<i2").tobytes()


def _pmt(entries, pair=b"\x09"):
    """A dictionary of serialised values. GNU Radio before 3.9 marks its links as plain pairs."""
    links = (
        pair + b"\x07\x02" + struct.pack(">H", len(key)) + key.encode() + value
        for key, value in reversed(entries.items())
    )
    return b"".join(links) + b"\x06"


def gnuradio_header(
    n_bytes, time_s=0.0, carrier_hz=CARRIER_HZ, *, n_channels=1, pair=b"\x09", epoch_s=1_797_800_000
):
    tags = _pmt({"rx_freq": struct.pack(">Bd", 4, carrier_hz)}, pair)
    fields = {
        "version": struct.pack(">Bi", 3, 0),
        "rx_rate": struct.pack(">Bd", 4, RATE_HZ),
        "rx_time": struct.pack(">BIBQBd", 12, 2, 11, epoch_s, 4, time_s),
        "size": struct.pack(">Bi", 3, 8 * n_channels),
        "type": struct.pack(">Bi", 3, 5),
        "cplx": b"\x00",
        "strt": struct.pack(">BQ", 11, 149 + len(tags)),
        "bytes": struct.pack(">BQ", 11, n_bytes),
    }
    return _pmt(fields, pair) + tags


def gnuradio(x, segment_samples=100, **keywords):
    """The File Meta Sink's inline form, whose last header has no samples after it."""
    parts = []
    for first in [*range(0, x.shape[1], segment_samples), x.shape[1]]:
        data = x.T[first : first + segment_samples].tobytes()
        parts += [gnuradio_header(len(data), first / RATE_HZ, n_channels=len(x), **keywords), data]
    return b"".join(parts)


def vita49(x, packet_samples, order=">", *, context=False):
    """Signal data packets with a stream ID, one stream for each channel, and 16-bit samples."""
    packets = [struct.pack(f"{order}4I", 0x4000_0004, 0, 0, 0)] * context
    for count, first in enumerate(range(0, x.shape[1], packet_samples)):
        for stream, row in enumerate(x[:, first : first + packet_samples]):
            header = 0x1000_0000 | count % 16 << 16 | len(row) + 2
            packets += [struct.pack(f"{order}II", header, stream), words(row, 32768, f"{order}i2")]
    return b"".join(map(bytes, packets))


def tar(members):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w", format=tarfile.USTAR_FORMAT) as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return file.getvalue()


def iq_tar(x, sample_format="complex"):
    data_name = f"File.complex.{len(x)}ch.float32"
    description = f"""<?xml version="1.0" encoding="UTF-8"?>
<RS_IQ_TAR_FileFormat fileFormatVersion="1">
  <Name>FSW</Name><Samples>{x.shape[1]}</Samples><Clock unit="Hz">2e+007</Clock>
  <Format>{sample_format}</Format><DataType>float32</DataType>
  <ScalingFactor unit="V">1</ScalingFactor><NumberOfChannels>{len(x)}</NumberOfChannels>
  <DataFilename>{data_name}</DataFilename>
  <UserData><RohdeSchwarz><SpectrumAnalyzer>
    <CenterFrequency unit="Hz">2.45e+009</CenterFrequency>
  </SpectrumAnalyzer></RohdeSchwarz></UserData>
</RS_IQ_TAR_FileFormat>"""
    return tar({"File.xml": description.encode(), data_name: x.T.tobytes(), "open.xslt": b""})
