instant: 0
fixed 1: 1
fixed 2: 2
fixed 3: 3
