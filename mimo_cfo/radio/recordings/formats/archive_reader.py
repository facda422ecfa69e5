"""Telling archives apart: SigMF's, Rohde & Schwarz's iq.tar and NumPy's .npz."""

from pathlib import PurePosixPath

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.recordings.formats.archive import Archive
from mimo_cfo.radio.recordings.formats.iqtar_reader import open_iqtar
from mimo_cfo.radio.recordings.formats.npy_reader import open_npz
from mimo_cfo.radio.recordings.formats.sigmf_metadata import read_document, read_metadata
from mimo_cfo.radio.recordings.formats.sigmf_reader import sigmf_contents, stream_names
from mimo_cfo.radio.recordings.input_file import InputFile
from mimo_cfo.radio.recordings.recording import Contents, side_by_side
from mimo_cfo.radio.recordings.sigmf_writer import DATA_SUFFIX, META_SUFFIX


def open_archive(source: InputFile) -> Contents:
    archive = Archive(source)
    if archive.names(META_SUFFIX):
        contents = _open_sigmf(archive)
    elif archive.names(".npy"):
        contents = open_npz(archive)
    elif archive.names("xl/workbook.xml") or archive.names("mimetype"):
        raise InputError(f"{source.path} is a spreadsheet. Save its I and Q columns as CSV.")
    elif len(archive.names(".xml")) == 1:
        contents = open_iqtar(archive)
    else:
        raise InputError(
            f"{source.path} is an archive, but not of SigMF, iq.tar or NumPy arrays. Unpack it, "
            "and name the recording in it."
        )
    contents.compressed |= archive.compressed
    return contents


def _open_sigmf(archive: Archive) -> Contents:
    path = archive.source.path
    metas, collections = archive.names(META_SUFFIX), archive.names(".sigmf-collection")
    if len(collections) == 1:
        metas = list(
            map(archive.find, stream_names(read_document(archive.open(collections[0])), path))
        )
    elif len(metas) > 1:
        raise InputError(
            f"{path} holds {len(metas)} SigMF recordings, not one. Unpack it and name one."
        )
    parts = []
    for name in metas:
        metadata = read_metadata(read_document(archive.open(name)), path)
        data_name = archive.find(PurePosixPath(name).stem + DATA_SUFFIX)
        parts.append(sigmf_contents(metadata, archive.open(data_name)))
    return side_by_side(parts, f"The recordings in {path}")
