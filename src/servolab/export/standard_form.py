"""PID gains as industrial controllers and MATLAB's ``pidstd`` take them."""

import math

from servolab.model.controller import Controller, Pid


def standard_form(controller: Controller) -> dict[str, float]:
    """The gains of ``Kp·(1 + 1/(Ti·s) + Td·s/(Td·s/N + 1))``, with ``Ti`` and ``Td`` in seconds.

    ``Ti`` is infinite without an integral, and ``N`` without a filter. The result is empty where there is
    no such form: for a general transfer function, or without proportional gain.
    """
    if not isinstance(controller, Pid) or controller.kp == 0:
        return {}
    derivative_time = controller.kd / controller.kp
    return {
        "Kp": controller.kp,
        "Ti": controller.kp / controller.ki if controller.ki else math.inf,
        "Td": derivative_time,
        "N": derivative_time / controller.tf if controller.kd and controller.tf else math.inf,
    }
