"""Opening what the user named: one recording, one file per channel, or pipes."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.limits import MAX_CHANNELS
from mimo_cfo.radio.recordings.choice import STANDARD_INPUT, RecordingChoice, SettingError
from mimo_cfo.radio.recordings.formats.kinds import GNU_RADIO, KINDS, SIGMF, FileKind, kind_of
from mimo_cfo.radio.recordings.full_scale import find_full_scale, looks_polar, some_values
from mimo_cfo.radio.recordings.input_file import InputFile, given_component, is_split
from mimo_cfo.radio.recordings.names import format_in_name
from mimo_cfo.radio.recordings.pipe import Pipe, PipeSource, gather
from mimo_cfo.radio.recordings.recording import Contents, Recording, side_by_side, unreadable
from mimo_cfo.radio.recordings.sample_formats import (
    COMMON_FORMATS,
    SPLIT,
    component_type,
    format_name,
    format_needed,
    polar,
)
from mimo_cfo.radio.recordings.settings import Settings
from mimo_cfo.radio.recordings.sigmf_writer import DATA_SUFFIX, META_SUFFIX
from mimo_cfo.radio.recordings.stores import READ_ERRORS, SplitStore, check_channel_count

FILE_PATTERNS = (
    *(f"*{suffix}" for kind in KINDS for suffix in kind.suffixes),
    *(f"*.{name}" for name in (*COMMON_FORMATS, "fc32", "sc16", "cfile", "complex*")),
    *("*.raw", "*.bin", "*.dat", "*.iq", "*.iqw"),
)
"""The usual names of recordings, for a file dialog."""

_HEADER_WAIT_S = 3.0  # for a WAV header on a pipe whose format or rate was not given
_STANDARD_INPUT_FILE = Path("/dev/stdin")


def open_choice(choice: RecordingChoice) -> Recording | PipeSource:
    """Open files or pipes. Raises `SettingError` where the user can mend one setting."""
    _check(choice)
    piped = [_is_pipe(path) for path in choice.paths]
    if any(piped) and not all(piped):
        raise InputError("The channels must all be files, or all be pipes.")
    return _open_pipes(choice) if any(piped) else open_files(choice)


def open_recording(paths: Sequence[Path], **settings: Any) -> Recording:
    """Open files. The keywords are the fields of `RecordingChoice`."""
    return open_files(RecordingChoice(tuple(map(Path, paths)), **settings))


def is_raw(choice: RecordingChoice) -> bool:
    """Whether the choice is of files with no header, whose layout only the user can know."""
    if any(map(_is_pipe, choice.paths)):
        return False
    with ExitStack() as resources:
        return all(_identify(path, choice, resources)[0] is None for path in choice.paths)


def raw_format(choice: RecordingChoice) -> str:
    """The usual name of the format in which raw files are read."""
    if (component := given_component(choice)) is None:
        return format_in_name(choice.paths[0])
    return format_name(component) + SPLIT * is_split(choice)


def unstated(choice: RecordingChoice) -> dict[str, tuple[str, ...]]:
    """The settings that neither the files nor the choice give, each with its options if any."""
    missing: dict[str, tuple[str, ...]] = {}
    if any(map(_is_pipe, choice.paths)):  # Opening it now would use up its samples.
        needed = {"sample_format": COMMON_FORMATS, "sample_rate_hz": (), "n_rx": ()}
        return {name: options for name, options in needed.items() if not getattr(choice, name)}
    while True:
        try:
            with closing(open_files(choice)):
                break
        except SettingError as error:
            if getattr(choice, error.setting) is not None:
                raise
            missing[error.setting] = error.options
            stand_in: Any = error.options[0] if error.options else 1
            choice = replace(choice, **{error.setting: stand_in})
    if len(choice.paths) == 1 and choice.n_rx is None and is_raw(choice):
        missing |= {"n_rx": (), "planar": ()}
    return missing


def _check(choice: RecordingChoice) -> None:
    if not choice.paths:
        raise InputError("No file is named.")
    if choice.n_rx is not None and not 1 <= choice.n_rx <= MAX_CHANNELS:
        problem = f"A recording can have 1 to {MAX_CHANNELS} channels, not {choice.n_rx}."
        raise SettingError("n_rx", problem, "Check `n_rx`.")
    if choice.full_scale is not None and not 1e-12 < choice.full_scale < 1e12:
        problem = f"The full scale cannot be {choice.full_scale:g}."
        raise SettingError("full_scale", problem, "For 12 bits, give `full_scale=2048`.")
    given_component(choice)
    if len(set(choice.paths)) < len(choice.paths):
        raise InputError(f"One file is named twice in {_name(choice)}; each channel needs its own.")


def _name(choice: RecordingChoice) -> str:
    return ", ".join("standard input" if p == STANDARD_INPUT else p.name for p in choice.paths)


def _is_pipe(path: Path) -> bool:
    try:
        if path == STANDARD_INPUT:  # With the shell's <, it is a file like any other.
            return not _STANDARD_INPUT_FILE.is_file()
        return path.is_fifo() or path.is_char_device()
    except OSError as error:
        raise unreadable(path, error) from None


def open_files(choice: RecordingChoice) -> Recording:
    _check(choice)
    with ExitStack() as resources:
        parts = _without_repeats([_read(path, choice, resources) for path in choice.paths])
        name = ", ".join(part.files[0].name for part in parts)
        contents = side_by_side(parts, name)
        store = contents.store
        check_channel_count(store.n_channels, name)
        if (choice.n_rx or 0) > store.n_channels:
            problem = f"{name} holds only {store.n_channels} channel(s), not {choice.n_rx}."
            raise SettingError("n_rx", problem, "Check `n_rx`.")
        if not store.n_samples:
            contents.warnings.append(f"{name} holds no samples.")
        _look_at_values(contents, choice, name)
        settings = Settings(choice, name, contents.warnings, notes=contents.notes)
        if (
            choice.sample_format is None
            and is_raw(choice)
            and _format_needs_a_note(choice.paths[0])
        ):
            settings.from_name.append(f"the format {raw_format(choice)}")
        rate_hz = settings.sample_rate_hz(contents.sample_rate_hz, contents.no_rate_because)
        first, *later = contents.segments
        segments = [first, *(segment for segment in later if segment.position < store.n_samples)]
        stated_hz = [segment.tuning.frequency_hz for segment in segments]
        carriers_hz = settings.frequencies_hz(stated_hz, contents.carrier_from)
        contents.segments = [
            replace(segment, tuning=segment.tuning._replace(frequency_hz=carrier_hz))
            for segment, carrier_hz in zip(segments, carriers_hz, strict=True)
        ]
        info = settings.info(
            sample_rate_hz=rate_hz,
            n_channels=choice.n_rx or store.n_channels,
            frequency_hz=carriers_hz[0],
            conditions=contents.conditions,
            total_samples=store.n_samples,
            started_at=contents.started_at,
            waveform=contents.waveform,
            origin=contents.origin,
        )
        return Recording(info, contents, resources.pop_all())


def _format_needs_a_note(path: Path) -> bool:
    """Whether a raw file's format came from more than a plain suffix, such as `.cs16`."""
    return component_type(path.suffix[1:]) is None or path.suffix.lower().startswith(".complex")


def _look_at_values(contents: Contents, choice: RecordingChoice, name: str) -> None:
    """Settle the full scale, and refuse magnitudes and phases that would pass for I and Q."""
    if contents.full_scale is None:
        try:
            values = some_values(contents)
        except READ_ERRORS as error:
            raise unreadable(name, error) from None
        if looks_polar(values):
            raise polar(name)
        if not choice.full_scale and (found := find_full_scale(values, contents.store.unit)):
            contents.full_scale, reason = found
            contents.notes.append(
                f"The full scale of {name} is taken as {found[0]:.10g}: {reason}."
            )
    contents.full_scale = choice.full_scale or contents.full_scale


def _without_repeats(parts: Sequence[Contents]) -> list[Contents]:
    """Keep each recording once. A pattern like `rx?.*` names both files of a SigMF pair."""
    files = [{path.resolve() for path in part.files} for part in parts]
    if any(len(own) == 1 and files.count(own) > 1 for own in files):
        raise InputError("One file is named twice; each channel needs its own.")
    return [
        part
        for index, (part, own) in enumerate(zip(parts, files, strict=True))
        if own not in files[:index] and not any(own < other for other in files)
    ]


def _read(path: Path, choice: RecordingChoice, resources: ExitStack) -> Contents:
    try:
        kind, source = _identify(path, choice, resources)
        if kind is None:
            return _read_raw(source)
        if is_split(choice):
            raise InputError(f"{path} is a {kind.name} file, and only a raw file can be split.")
        return kind.read(source)
    except READ_ERRORS as error:
        raise unreadable(getattr(error, "filename", None) or path, error) from None


def _identify(
    path: Path, choice: RecordingChoice, resources: ExitStack
) -> tuple[FileKind | None, InputFile]:
    """The format, None for raw samples, and the file to give its reader.

    That is the metadata file, where one lies beside the samples.
    """
    path = _STANDARD_INPUT_FILE if path == STANDARD_INPUT else path
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a recording in it.")
    is_data = path.suffix.lower() == DATA_SUFFIX
    if is_data or not path.exists():
        stem = path.stem if is_data or path.suffix.lower() == ".sigmf" else path.name
        meta_path = path.with_name(stem + META_SUFFIX)
        if meta_path.is_file():
            return SIGMF, InputFile.open(meta_path, choice, resources)
        if not path.exists():
            raise InputError(f"{path} does not exist.")
        if choice.sample_format is None:
            raise format_needed(
                f"The metadata file {meta_path} is missing, so the format is unknown."
            )
    if not path.is_file():
        raise InputError(f"{path} is a pipe or device, where a file is needed.")
    source = InputFile.open(path, choice, resources)
    if kind := kind_of(source):
        return kind, source
    if (header_path := path.with_name(f"{path.name[:250]}.hdr")).is_file():
        header = source.beside(header_path)
        if GNU_RADIO.begins(header.head):
            return GNU_RADIO, header
    for stem in (path.name, path.stem):
        if (meta_path := path.with_name(stem[:240] + META_SUFFIX)).is_file():
            from mimo_cfo.radio.recordings.formats.sigmf_reader import describes

            if describes(source.beside(meta_path), path):
                return SIGMF, source.beside(meta_path)
    return None, source


def _read_raw(source: InputFile) -> Contents:
    name = source.choice.sample_format or format_in_name(source.path)
    choice = replace(source.choice, sample_format=name)
    component = given_component(choice)
    assert component is not None
    alone = len(choice.paths) == 1
    if choice.planar and alone and choice.n_rx is None:
        problem = f"To read {source.path} channel after channel, their number is needed."
        raise SettingError("n_rx", problem, "Give `n_rx`.")
    n_channels = (choice.n_rx or 1) if alone else 1
    if is_split(choice):
        n_samples, spare = divmod(source.n_bytes, 2 * component.itemsize)
        if spare or n_channels > 1:
            raise InputError(f"As {name}, {source.path} must be one channel in two equal halves.")
        return Contents(SplitStore(source.file, component, n_samples), [source.path])
    n_bytes = source.n_bytes - choice.first_byte
    return source.samples(component, n_channels, choice.first_byte, n_bytes, planar=choice.planar)


def _open_pipes(choice: RecordingChoice) -> PipeSource:
    name = _name(choice)
    if choice.planar or is_split(choice):
        raise InputError(f"The samples on {name} must be interleaved, since it has no known end.")
    with ExitStack() as resources:
        pipes = [Pipe(path, resources) for path in choice.paths]
        component = given_component(choice) or component_type(choice.paths[0].suffix[1:])
        if component is None or choice.sample_rate_hz is None:
            gather(pipes, 0, _HEADER_WAIT_S)
        channels_each = (choice.n_rx or 1) if len(pipes) == 1 else 1
        stated_hz = None
        if pipes[0].stated:
            component, channels_each, stated_hz = pipes[0].stated
        if component is None:
            raise format_needed(f"The format of the samples on {name} is unknown.")
        check_channel_count(channels_each * len(pipes), name)
        settings = Settings(choice, name)
        info = settings.info(
            sample_rate_hz=settings.sample_rate_hz(stated_hz),
            n_channels=channels_each * len(pipes),
            frequency_hz=settings.frequencies_hz([pipes[0].carrier_hz], pipes[0].carrier_from)[0],
        )
        return PipeSource(info, pipes, component, choice.full_scale, resources.pop_all())
