"""The methods. Each folder that declares a `SOLVER` is one; `registry.py` finds them."""
