"""Lists the packages; everything else is in pyproject.toml.

Discovery alone would miss the two linked packages in a checkout without symbolic links, as on Windows.
"""

from setuptools import find_packages, setup

setup(packages=sorted({*find_packages(include=["streamid", "streamid.*"]), "streamid.configs", "streamid.simulators"}))
