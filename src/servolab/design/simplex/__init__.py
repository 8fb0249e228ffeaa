"""A closed-loop family inside a stable simplex: the QP that puts it there, and the search for one."""
