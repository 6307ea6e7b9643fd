"""A drive's mass, frictions and force offset, from regressors of our own.

    python -m adaptsim.scenarios.drive_parameters DATA_EMPS.mat

The file is the EMPS benchmark of Janot, Gautier and Brunot. Its model is
gtau·vir = M·q̈ + Fv·q̇ + Fc·sign(q̇) + offset.
"""

import sys

import numpy as np
from scipy import signal

import adaptsim

if len(sys.argv) != 2:
    sys.exit(__doc__)

table = adaptsim.read_table(sys.argv[1])
dt = table["t"].diff().median()
# Filtering forwards and backwards smooths the position without delaying it against the force.
position = signal.sosfiltfilt(signal.butter(4, 100, fs=1 / dt, output="sos"), table["qm"])
speed = np.gradient(position, dt)
Phi = np.column_stack([np.gradient(speed, dt), speed, np.sign(speed), np.ones_like(speed)])
force = table["gtau"].iloc[0] * table["vir"].to_numpy()

estimator = adaptsim.RLS()
estimator.run(Phi[49:], force[49:])  # the first rows hold the filter's transient
for name, value in zip(("M", "Fv", "Fc", "offset"), estimator.theta, strict=True):
    print(f"{name} = {value:.4f}")
