"""Celen's (2016) cluster tool, whose chambers wear by operation. One event simulator serves five systems."""
