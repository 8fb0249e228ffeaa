"""Sliding mode with a boundary layer (Slotine and Li), as a control law of your own."""

import math

import servolab

GAIN, TIME_CONSTANT = 186.0, 0.88  # the INTECO's, as `servolab identify` finds them


class SlidingMode:
    """Drives ``error' + slope·error`` to zero; on that line the error dies away at ``slope`` 1/s."""

    def __init__(self, slope=8.0, push=0.9, layer=5.0):
        self.slope, self.push, self.layer = slope, push, layer

    def reset(self, measurement):
        pass

    def update(self, setpoint, measurement):
        rate = setpoint.velocity - measurement.speed
        surface = rate + self.slope * (setpoint.value - measurement.position)
        equivalent = (measurement.speed + TIME_CONSTANT * (setpoint.acceleration + self.slope * rate)) / GAIN
        return equivalent + self.push * math.tanh(surface / self.layer)


if __name__ == "__main__":
    rig = servolab.load_rig(servolab.sample_rig("virtual_serial"))
    result = servolab.run_controller(rig, SlidingMode(), reference=10, duration=2, path="sliding.csv")
    print(result.step)
