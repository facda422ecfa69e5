"""Knowing a file's format: by its first bytes, and failing that by its name."""

import codecs
import re
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.recordings.input_file import InputFile
from mimo_cfo.radio.recordings.recording import Contents

_TEXT_HEAD_BYTES = 4096


@dataclass(frozen=True)
class FileKind:
    """A format that describes itself."""

    name: str
    suffixes: tuple[str, ...]
    begins: Callable[[bytes], object]
    """Whether a file with these first bytes is of this kind."""
    reader: str
    """`module:function` in this package. It is imported when needed, with its libraries."""
    known_by_name: bool = False
    """The first bytes may not show the format, so the suffix is enough to try the reader."""

    def read(self, source: InputFile) -> Contents:
        module, function = self.reader.split(":")
        contents: Contents = getattr(import_module(f"{__package__}.{module}"), function)(source)
        return contents


def _matching(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern, re.DOTALL).match


def _is_hdf5(head: bytes) -> bool:
    """The signature follows a block of the user's own, which MATLAB 7.3 makes 512 bytes long."""
    return any(head.startswith(b"\x89HDF\r\n\x1a\n", offset) for offset in (0, 512, 1024, 2048))


def _is_sdrangel(head: bytes) -> bool:
    """The header has no signature, but ends in its own checksum."""
    return len(head) >= 32 and zlib.crc32(head[:28]) == int.from_bytes(head[28:32], "little")


def text_encoding(head: bytes) -> str:
    """The encoding to read text in. The numbers are ASCII in any 8-bit code page."""
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, pattern in (("utf-16-le", rb"([\t-~]\0){16}"), ("utf-16-be", rb"(\0[\t-~]){16}")):
        if re.match(pattern, head):
            return encoding
    return "utf-8-sig"


def head_text(head: bytes) -> str:
    return head[:_TEXT_HEAD_BYTES].decode(text_encoding(head), errors="replace")


def _is_text(head: bytes) -> bool:
    """Lines of mostly ASCII, free of the control characters that samples soon bring."""
    text = head_text(head)
    return bool(
        re.search(r"[\r\n]", text)
        and re.search(r"\d", text)
        and not re.search(r"[\x00-\x08\x0e-\x19\x1b-\x1f\x7f]", text)
        and len(text.encode("ascii", errors="ignore")) > 0.7 * len(text) > 10
    )


def _is_sigmf(head: bytes) -> bool:
    return bool(re.match(r'\s*\{.*"core[:_]', head_text(head), re.DOTALL))


def _is_vita49(head: bytes, byte_order: str) -> bool:
    """VITA 49 has no signature, but each packet states its length and is counted modulo 16.

    Most of the bytes must be in packets that continue the count of an equal one before them.
    """
    expected: dict[tuple[int, int], int] = {}
    offset, counted = 0, []
    while offset + 8 <= len(head):
        header, stream = struct.unpack_from(f"{byte_order}II", head, offset)
        packet_type, count, n_bytes = header >> 28, header >> 16 & 15, 4 * (header & 0xFFFF)
        if packet_type > 7 or n_bytes < 8:
            return False
        series = header & 0xFFF0_FFFF, 0 if packet_type in (0, 2) else stream  # These have no ID.
        if expected.get(series) == count:
            counted.append(n_bytes)
        expected[series] = (count + 1) % 16
        offset += n_bytes
    return len(counted) > 1 and 2 * sum(counted) > len(head)


WAV = FileKind(
    "WAV",
    (".wav", ".rf64", ".w64", ".flac"),
    _matching(rb"(RIFF|RIFX|RF64|BW64)....WAVE|riff\x2e\x91\xcf\x11|fLaC"),
    "wav_reader:open_wav",
)
GNU_RADIO = FileKind(
    "GNU Radio metadata",
    (".hdr",),
    _matching(rb"[\x07\x09]\x07\x02\x00(?=.{0,150}strt).{0,150}rx_rate"),
    "gnuradio_reader:open_gnuradio",
)
SIGMF = FileKind(
    "SigMF", (".sigmf-meta", ".sigmf-collection"), _is_sigmf, "sigmf_reader:open_sigmf", True
)
KINDS = (
    WAV,
    GNU_RADIO,
    FileKind("NumPy", (".npy",), _matching(rb"\x93NUMPY"), "npy_reader:open_npy"),
    FileKind("HDF5", (".h5", ".hdf5"), _is_hdf5, "hdf5_reader:open_hdf5"),
    FileKind(
        "MATLAB",
        (".mat",),
        # Version 4 has no signature: a type code, two sizes, a flag, then a name and its length.
        _matching(
            rb"MATLAB.{118}(\x00\x01IM|\x01\x00MI)"
            rb"|[\x00-\x34]\0\0\0.{8}[\0\1]\0\0\0[\x02-\x40]\0\0\0[A-Za-z]\w*\0"
        ),
        "mat_reader:open_mat",
        True,
    ),
    FileKind(
        "MATLAB baseband", (".bb",), _matching(rb"BasebandVer"), "header_readers:open_baseband"
    ),
    FileKind("SDRangel", (".sdriq",), _is_sdrangel, "header_readers:open_sdrangel"),
    FileKind(
        "SigMF archive, iq.tar or NumPy archive",
        (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".iq.tar", ".npz"),
        _matching(rb"PK\x03\x04|\x1f\x8b\x08|\xfd7zXZ\x00|BZh\d1AY&SY|.{257}ustar"),
        "archive_reader:open_archive",
        True,
    ),
    SIGMF,
    FileKind("text", (".csv", ".tsv", ".txt"), _is_text, "text_reader:open_text", True),
)

_EXPORT = "and save the samples with numpy.save"
_UNPACK = "Write the packets' samples to a raw file, without their headers"
_UNREAD = {
    rb"VRLP": f"a stream of VITA 49 packets in VRL frames. {_UNPACK}",
    rb"TDSm": f"an NI TDMS file. Load it with the npTDMS package {_EXPORT}",
    rb"BLUE(EEEI|IEEE)": "a MIDAS BLUE file. Convert it with sigmf_convert, of the sigmf package",
    rb"\{TYPE: ?\w": f"an R&S waveform file. Load it with the RsWaveform package {_EXPORT}",
    rb"RSASIQHT": "a Tektronix SIQ file. Save it from SignalVu as .mat",
    rb"ZIQ_": "a SatDump ZIQ file. Record as cf32, cs16 or WAV",
    rb"Octave-1-[LB]|# Created by Octave": "in Octave's own format. In Octave, save with -v7",
    rb"\x80[\x04\x05]\x95....\0\0\0\0|\x80[\x02\x03]cnumpy": (
        f"a Python pickle, which can run code. If you trust it, load it {_EXPORT}"
    ),
    rb"PAR1|ARROW1": f"a Parquet or Arrow table. Load it with pandas {_EXPORT}",
    rb"\xd4\xc3\xb2\xa1|\x4d\x3c\xb2\xa1|\n\r\r\n.{4}\x4d\x3c\x2b\x1a": (
        f"a packet capture. {_UNPACK}"
    ),
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it with unzstd",
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07": "a 7-Zip or RAR archive. Unpack it first",
    rb"\xd0\xcf\x11\xe0\xa1\xb1": "an Office document. Save the I and Q columns as CSV",
    rb"OggS\0|ID3[\x02-\x04]\0": "lossy audio, which does not keep I and Q. Record baseband as WAV",
    rb"\x89PNG|%PDF-|(?i:<!doctype html)": "a picture or a document, and holds no samples",
}


def kind_by_content(head: bytes, what: object) -> FileKind | None:
    """None for raw samples. Raises `InputError` for a container that has no reader."""
    for pattern, description in _UNREAD.items():
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"{what} is {description}.")
    kind = next((kind for kind in KINDS if kind.begins(head)), None)
    if kind is None and any(_is_vita49(head, byte_order) for byte_order in "><"):
        raise InputError(f"{what} is a stream of VITA 49 packets. {_UNPACK}.")
    return kind


def kind_of(source: InputFile) -> FileKind | None:
    """None for raw samples. With a format given, any file that has no header is raw."""
    name = source.path.name.lower()
    if name.endswith(SIGMF.suffixes):
        return SIGMF  # Broken JSON would pass for text.
    if kind := kind_by_content(source.head, source.path):
        return kind
    kind = next((kind for kind in KINDS if name.endswith(kind.suffixes)), None)
    if kind is None or source.choice.sample_format is not None:
        return None
    if not kind.known_by_name:
        raise InputError(f"{source.path} is not a {kind.name} file, or its header is damaged.")
    return kind
