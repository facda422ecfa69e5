"""Rohde & Schwarz's iq.tar: an XML description and a file of samples in one archive."""

from xml.etree import ElementTree

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import parse_count, parse_hz
from mimo_cfo.radio.recordings.formats.archive import Archive
from mimo_cfo.radio.recordings.recording import Contents, over_limit
from mimo_cfo.radio.recordings.sample_formats import component_type, real_valued

MAX_XML_BYTES = 16_000_000
# The format interleaves the channels, but R&S's RsWaveform package writes one after the other.
_PLANAR_WRITER = "Python iq.tar Writer"


def open_iqtar(archive: Archive) -> Contents:
    source, description = archive.source, archive.open(archive.names(".xml")[0])
    if description.n_bytes > MAX_XML_BYTES:
        raise over_limit(f"The XML in {source.path}", MAX_XML_BYTES, "bytes")
    try:
        root = ElementTree.fromstring(description.file.read())
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise source.damaged("iq.tar", f"its XML is broken ({error})") from None
    if not root.tag.endswith("RS_IQ_TAR_FileFormat"):
        raise InputError(f"{source.path} is no iq.tar. Unpack it, and name the recording in it.")

    def text(tag: str, default: str = "") -> str:
        return (root.findtext(f".//{{*}}{tag}") or default).strip()

    if text("Format") == "real":
        raise real_valued(source.path)
    component = component_type(text("DataType"))
    if text("Format") != "complex" or component is None:
        raise InputError(
            f"{source.path} holds {text('Format')!r:.20} samples of type {text('DataType')!r:.20}. "
            "Export them from the instrument as complex."
        )
    try:
        n_channels = parse_count(text("NumberOfChannels", "1"))
        n_samples = parse_count(text("Samples"))
        rate_hz, frequency_hz = parse_hz(text("Clock")), parse_hz(text("CenterFrequency", "0"))
    except InputError as error:
        raise source.damaged("iq.tar", error) from None
    data = archive.open(archive.find(text("DataFilename")))
    planar = text("Name") == _PLANAR_WRITER or source.choice.planar
    contents = data.samples(component, n_channels, 0, data.n_bytes, planar=planar)
    if contents.store.n_samples < n_samples:
        contents.warnings.append(source.cut_short)
    contents.sample_rate_hz = rate_hz
    contents.tuned_to(frequency_hz)
    return contents
