"""A known experiment, for the tests of reading to write out in many forms."""

import numpy as np

from servolab.logs.reading import read_log
from servolab.logs.selection import Selection

DT = 0.01
TIME = np.round(np.arange(300) * DT, 2)
COMMAND = np.repeat([0.0, 0.5, 0.8, -0.4, 0.25, 0.6], 50)


def _lagged(command, gain=1800.0, time_constant=0.15):
    decay = np.exp(-DT / time_constant)
    speed = np.zeros(len(command))
    for row in range(1, len(command)):
        speed[row] = decay * speed[row - 1] + (1 - decay) * gain * command[row - 1]
    return speed


SPEED = np.round(_lagged(COMMAND) + np.random.default_rng(0).normal(0, 2, len(TIME)), 2)
COUNTS = np.round(np.cumsum(_lagged(COMMAND)) * DT * 100)
ROWS = list(zip(TIME.tolist(), COMMAND.tolist(), SPEED.tolist(), strict=True))


def lines(template="{t:.2f},{u:.2f},{y:.2f}"):
    """The rows as text; also ``n`` for the row's index and ``ms`` for its time in milliseconds."""
    return "".join(template.format(n=n, ms=10 * n, t=t, u=u, y=y) + "\n" for n, (t, u, y) in enumerate(ROWS))


def saved(folder, content, name="log.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read_one(folder, content, **options):
    (recording,) = read_log(saved(folder, content), Selection(**options))
    return recording


def assert_is_the_experiment(recording, rows=slice(None), start=0.0):
    np.testing.assert_allclose(recording.time, TIME[rows] + start, atol=1e-6)
    np.testing.assert_allclose(recording.command, COMMAND[rows])
    np.testing.assert_allclose(recording.output, SPEED[rows])


def noted(recording, phrase):
    return any(phrase in note for note in recording.notes)


def closed_loop(kp=0.16, ki=0.4, levels=(0, 40, 80, 30, 60), on="y"):
    """A PI loop on the motor 25 / (0.4 s + 1): set-point, error, command, speed and angle."""
    noise = np.random.default_rng(0).normal(0, 0.3, 200 * len(levels))
    speed = levels[0] * (on == "y")
    integral, angle, last, rows = speed / 25, 0.0, 0.0, []
    for row, target in enumerate(np.repeat(levels, 200)):
        measured = {"y": speed + noise[row], "p": angle + noise[row] / 10}
        error = target - measured[on]
        integral += ki * DT * (error + last) / 2
        command, last = kp * error + integral, error
        rows.append({"t": row * DT, "r": target, "e": error, "u": command, **measured})
        angle += speed * DT
        speed += (25 * command - speed) * -np.expm1(-DT / 0.4)
    return rows


def loop_text(rows, order, header=""):
    return header + "\n" + "".join(",".join(f"{row[key]:.4f}" for key in order) + "\n" for row in rows)
