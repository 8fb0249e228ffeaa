"""The live window, run as a process of its own: rows come on standard input, requests leave on its output."""

import json
import math
import os
import queue
import sys
import threading
import tkinter as tk
from collections import deque
from typing import Any

import numpy as np

from servolab.model.units import RIG_COMMAND_UNIT, RIG_UNITS

_SPAN = 8.0  # seconds on screen
_REDRAW_MS = 100


class Window:
    def __init__(self, root: tk.Tk) -> None:
        self._root = root
        self._inbox: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        self._rows: deque[list[float]] = deque()
        root.title("servolab live")
        self._add_controls()
        self._add_plots()
        threading.Thread(target=self._listen, daemon=True).start()

    def _add_controls(self) -> None:
        self._status = tk.Label(self._root, text="waiting for the run", anchor="w", padx=8, pady=4)
        self._status.pack(side="bottom", fill="x")
        bar = tk.Frame(self._root, padx=8, pady=6)
        bar.pack(side="top", fill="x")
        tk.Label(bar, text="Set-point").pack(side="left")
        self._entry = tk.Entry(bar, width=10, background="white", foreground="black")
        self._entry.pack(side="left", padx=6)
        self._entry.focus_set()
        tk.Button(bar, text="Set", command=self._set).pack(side="left")
        stop = tk.Button(bar, text="Stop motor (Esc)", background="#c62828", foreground="white")
        stop.configure(command=lambda: _request(stop=True))
        stop.pack(side="right")
        self._saturation = tk.Label(bar, foreground="#c62828")
        self._saturation.pack(side="right", padx=16)
        for key in ("<Return>", "<KP_Enter>"):
            self._root.bind(key, lambda _: self._set())
        self._root.bind("<Escape>", lambda _: stop.invoke())

    def _add_plots(self) -> None:
        from matplotlib.backends.backend_tkagg import FigureCanvasTkAgg

        from servolab.views.figure import ACCENT, GUIDE, MEASURED, MODEL, finish, new_figure

        figure = new_figure(5.0)
        figure.set_layout_engine("none")  # laying out anew would double the cost of a frame
        margins = {"left": 0.09, "right": 0.98, "top": 0.93, "bottom": 0.1, "hspace": 0.1}
        self._upper, self._lower = figure.subplots(2, sharex=True, height_ratios=(2, 1), gridspec_kw=margins)
        self._lines = [
            *self._upper.plot([], [], "--", color=GUIDE, label="reference"),
            *self._upper.plot([], [], color=MEASURED, label="measured"),
            *self._lower.plot([], [], color=ACCENT),
        ]
        self._limits = [self._lower.axhline(side, color=MODEL, linestyle=":") for side in (-1, 1)]
        finish(self._upper, "", "")
        finish(self._lower, "time (s)", f"command ({RIG_COMMAND_UNIT})")
        self._upper.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
        self._canvas = FigureCanvasTkAgg(figure, self._root)  # type: ignore[no-untyped-call]
        self._canvas.get_tk_widget().pack(fill="both", expand=True)  # type: ignore[no-untyped-call]

    def _listen(self) -> None:
        for line in sys.stdin:
            self._inbox.put(json.loads(line))
        self._inbox.put(None)

    def _set(self) -> None:
        try:
            value = float(self._entry.get().replace(",", "."))
        except ValueError:
            value = math.nan
        self._entry.configure(background="white" if math.isfinite(value) else "#ffcdd2")
        self._entry.selection_range(0, "end")
        if math.isfinite(value):
            _request(set_point=value)

    def refresh(self) -> None:
        self._root.after(_REDRAW_MS, self.refresh)
        arrived = [self._inbox.get() for _ in range(self._inbox.qsize())]
        if None in arrived:
            self._root.destroy()
        elif messages := [message for message in arrived if message]:
            self._rows.extend(row for message in messages for row in message["rows"])
            self._saturation.configure(text="saturated" * any(message["saturated"] for message in messages))
            self._draw(messages[-1])

    def _draw(self, latest: dict[str, Any]) -> None:
        end = max(self._rows[-1][0], _SPAN)
        while self._rows[0][0] < end - _SPAN:
            self._rows.popleft()
        time, *signals = np.array(self._rows, dtype=float).T
        for line, signal in zip(self._lines, signals, strict=True):
            line.set_data(time, signal)
        for line, side in zip(self._limits, (-1, 1), strict=True):
            line.set_ydata([side * latest["limit"]] * 2)
        self._upper.relim()
        self._upper.autoscale_view(scalex=False)
        self._upper.set(xlim=(end - _SPAN, end), ylabel=f"{latest['loop']} ({RIG_UNITS[latest['loop']]})")
        self._lower.set_ylim(-1.15 * latest["limit"], 1.15 * latest["limit"])
        self._status.configure(text=latest["status"])
        self._canvas.draw_idle()  # type: ignore[no-untyped-call]


def _request(**request: float) -> None:
    print(json.dumps(request), flush=True)


def main() -> None:
    root = tk.Tk()
    window = Window(root)
    root.update()
    if hasattr(os, "nice"):
        os.nice(10)
    _request()
    window.refresh()
    root.mainloop()
    os._exit(0)  # the listener holds the lock on standard input, which a normal exit would wait for


if __name__ == "__main__":
    main()
