"""The nonlinear motor, closed-loop simulation and replay."""
