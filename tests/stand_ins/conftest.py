import pytest

from mimo_cfo.hw_profiles.loader import profile_text


@pytest.fixture
def edited(tmp_path):
    """A shipped profile as a file, with lines added at the top or under [rx] and [tx]."""

    def edit(name, top="", rx="", tx=""):
        text = profile_text(name).replace("\n[rx]\n", f"\n[rx]\n{rx}\n")
        path = tmp_path / f"{name}.toml"
        path.write_text(f"{top}\n" + text.replace("\n[tx]\n", f"\n[tx]\n{tx}\n"))
        return path

    return edit
