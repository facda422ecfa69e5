"""Write a profile as the TOML that `load_profile` reads."""

import tomli_w

from mimo_cfo.hw_profiles.profile import FORMAT_VERSION, Profile


def profile_toml(profile: Profile) -> str:
    """The settings that were given, without the name, which a loaded profile takes from its file.

    The driver's habits are written too, so that the file says all that was in use.
    """
    table = profile.model_dump(exclude_unset=True, exclude_none=True, exclude={"name", "version"})
    return tomli_w.dumps({"version": FORMAT_VERSION} | table)
