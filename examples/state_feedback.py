"""State feedback with an integral, by LQR from python-control, as a control law of your own."""

import control
import numpy as np

import servolab

GAIN, TIME_CONSTANT = 186.0, 0.88  # the INTECO's, as `servolab identify` finds them


class StateFeedback:
    """The states are the errors in position and speed, and the integral of the first."""

    def __init__(self):
        a = [[0, 1, 0], [0, -1 / TIME_CONSTANT, 0], [1, 0, 0]]
        b = [[0], [GAIN / TIME_CONSTANT], [0]]
        self.gains, _, _ = control.lqr(a, b, np.diag([0.3, 0.002, 1.0]), 1)

    def reset(self, measurement):
        self.integral, self.time = 0.0, measurement.time

    def update(self, setpoint, measurement):
        error = measurement.position - setpoint.value
        state = [error, measurement.speed - setpoint.velocity, self.integral]
        feedforward = (setpoint.velocity + TIME_CONSTANT * setpoint.acceleration) / GAIN
        command = feedforward - (self.gains @ state).item()
        if abs(command) < 1:  # no windup while the drive is saturated
            self.integral += error * (measurement.time - self.time)
        self.time = measurement.time
        return command


if __name__ == "__main__":
    rig = servolab.load_rig(servolab.sample_rig("virtual_serial"))
    result = servolab.run_controller(rig, StateFeedback(), reference=10, duration=3, path="lqr.csv")
    print(result.step)
