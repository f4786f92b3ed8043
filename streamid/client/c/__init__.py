"""The client for targets without Python: streamid.h and streamid.c, to be compiled into the controller."""

from pathlib import Path

FOLDER = Path(__file__).resolve().parent
