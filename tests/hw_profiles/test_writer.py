import pytest

from mimo_cfo.hw_profiles.loader import builtin_names, load_profile
from mimo_cfo.hw_profiles.writer import profile_toml
from mimo_cfo.transmitter.waveform import Waveform


@pytest.mark.parametrize("name", builtin_names())
def test_a_written_profile_loads_as_it_was(name, tmp_path):
    changes = {
        "description": 'Léa\'s "bench" \\ [rx] # 2',
        "correction_ppm": -1.234567,
        "waveform": Waveform(n_tx=3).to_dict(),
    }
    profile, path = load_profile(name).model_copy(update=changes), tmp_path / "mine.toml"
    path.write_text(profile_toml(profile), encoding="utf-8")
    assert load_profile(path) == profile.model_copy(update={"name": "mine", "version": 2})
