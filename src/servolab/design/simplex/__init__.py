"""The Routh simplex method: the thesis's Algorithm 2, and the default design, a walk of such QPs.

Read ``method`` first, then ``search``, ``start`` and ``walk``. The geometry is in :mod:`servolab.routh`.
"""
