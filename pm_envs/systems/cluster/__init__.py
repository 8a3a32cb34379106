"""Celen's (2016) cluster tool, whose chambers wear by operation. One event simulator serves five systems.

The systems are in `tool` (the three full tools), `serial` and `chamber`. They share the parameters of
`process`, `production` and `sensed`. The compiled simulator is in `events`, `activities` and `filters`, and
works on the arrays of `state`. `batch` joins the two sides.
"""
