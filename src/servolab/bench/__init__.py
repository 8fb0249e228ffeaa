"""The real-time loop: its clock, guards, references and log."""
