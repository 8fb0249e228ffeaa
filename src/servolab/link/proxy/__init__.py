"""The protocol over TCP, served from the computer that holds a PCI card."""
