"""Names and import paths of release 0.1 that have moved since. Nothing inside the package uses them."""

from servolab.model.simulation import Disturbance

Change = Disturbance
