"""Results that a run stored."""

from mimo_cfo.api.arguments import FilePath
from mimo_cfo.common.settings import read_path
from mimo_cfo.results import logs
from mimo_cfo.results.record import FrameResult, has_frames


def read_log(path: FilePath) -> list[FrameResult]:
    """The frames in a `.jsonl` or `.csv` log of `mimo-cfo rx`, from this release or an earlier.

    A thinned log gives one result for each interval that had frames, with that line's fields.
    """
    return list(filter(has_frames, logs.read_log(read_path(path))))
