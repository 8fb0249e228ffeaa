"""The bench in a browser. The real-time loop and the page never share a process."""
