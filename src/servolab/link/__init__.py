"""The wire protocol, its drivers, and the devices that speak it."""
