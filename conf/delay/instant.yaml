instant: 0
