"""The shipped scenario files, example scripts and simulated record."""
