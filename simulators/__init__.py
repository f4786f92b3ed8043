"""Simulated rigs with known answers. They share no arithmetic with the estimators, so errors cannot cancel."""

from streamid.simulators.commands import CommandSocket
from streamid.simulators.excitation import Excitation
from streamid.simulators.pacing import check_speed, sample_count, stream
from streamid.simulators.plant import Plant
from streamid.simulators.plant_file import built_in_plants, load_plant
from streamid.simulators.record import save_record
from streamid.simulators.rig import Rig
from streamid.simulators.scenarios import ScenarioRig
from streamid.simulators.sender import Sender

__all__ = [
    "CommandSocket",
    "Excitation",
    "Plant",
    "Rig",
    "ScenarioRig",
    "Sender",
    "built_in_plants",
    "check_speed",
    "load_plant",
    "sample_count",
    "save_record",
    "stream",
]
