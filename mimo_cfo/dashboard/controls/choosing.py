"""The strip of controls that suits a source."""

from mimo_cfo.dashboard.controls.base import Controls
from mimo_cfo.dashboard.controls.link import LinkControls
from mimo_cfo.dashboard.controls.radio import RadioControls
from mimo_cfo.dashboard.controls.replay import ReplayControls
from mimo_cfo.dashboard.state.session import Session


def controls_for(session: Session) -> Controls:
    """Samples from a pipe get an empty strip."""
    if session.seekable:
        return ReplayControls(session)
    kinds = {"radio": RadioControls, "simulated": LinkControls}
    return kinds.get(session.info.kind, Controls)(session)
