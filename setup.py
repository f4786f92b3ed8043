"""Lists the packages; everything else is in pyproject.toml."""

from setuptools import find_packages, setup

# Discovery alone would miss these in a checkout without symbolic links, as on Windows.
LINKED = ["streamid.configs", "streamid.configs.plants", "streamid.simulators", "streamid.simulators.family"]
STATIC = ["streamid.dashboard.static", "streamid.dashboard.static.uplot"]  # folders without Python

setup(packages=sorted({*find_packages(include=["streamid", "streamid.*"]), *LINKED, *STATIC}))
