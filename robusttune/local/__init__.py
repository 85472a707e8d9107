"""The parts of a `Tuner`, which unlike a remote tuner holds its study in this process."""
